"""What the two ways of solving a program have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar

from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array


class Route(Resumable, ABC):
    """An algorithm at work on a `Program`. It makes candidates, and proves nothing about them.

    Attributes
    ----------
    factors : list of ndarray
        A factor of each block, by stacks.
    y : ndarray
        The multipliers.
    drift : ndarray
        Their last change, which turns into a ray if the program is infeasible.
    error : float
        An estimate of the gap between the two sides.
    has_news, has_stalled : bool
        Whether the last step's candidates are worth a check, and whether no better ones will come.
    work : float
        The effort so far, in about the time of a multiplication within a dense product.
    """

    name: ClassVar[str]
    _saved = declare("factors", "y", "drift", "error", "has_stalled", "work")

    factors: list[Array]
    y: Array
    drift: Array
    error, work = float("inf"), 0.0
    has_news = has_stalled = False

    @abstractmethod
    def step(self) -> None:
        """Take one Newton step."""
