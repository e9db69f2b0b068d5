"""A solver that is stepped by hand."""

import copy
import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from condgrad._core import Method, Problem, State, Status
from condgrad._core.certificate import Certificate, signed
from condgrad._points import LowRank, published
from condgrad._run.budget import Budget
from condgrad._run.stepper import Stepper
from condgrad._support import checks
from condgrad._support.types import Array, Point
from condgrad.methods._resolve import posed


class Solver:
    """A method started on a problem, for you to step, inspect and certify as you like.

    Use it to write your own loop or stopping rule; otherwise use `solve`. Nothing stops by itself,
    and nothing is checked unless you ask. The steps are those of `solve`, except that a sampled
    method may refit a model's intercept at other times.

    Parameters
    ----------
    problem, method, x0, seed
        As for `solve`.
    tol : float, optional
        The accuracy that inner solves aim at; by default as for `solve`.
    max_iter, max_epochs : optional
        The horizon of those schedules that depend on one. They do not limit the steps.

    Examples
    --------
    >>> solver = Solver(problem, "pairwise")
    >>> while solver.certify().gap > 1e-6 and not solver.ending:
    ...     solver.step(10)
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method = "auto",
        *,
        x0: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        max_epochs: float | None = None,
        seed: int | None = 0,
    ) -> None:
        problem, chosen = posed(problem, method)
        budget = Budget.of(problem, chosen, tol, max_iter, max_epochs, None)
        self._stepper = stepper = Stepper(problem, chosen, budget, x0, seed)
        with stepper.cores(), stepper.naming_the_iteration():
            stepper.begin()

    @contextmanager
    def _at_work(self) -> Iterator[None]:
        stepper = self._stepper
        with stepper.cores(), stepper.naming_the_iteration():
            if stepper.problem.structure.is_outdated:
                stepper.renew()
            yield

    def step(self, n_steps: int = 1) -> None:
        """Take `n_steps` steps, or fewer if the method ends."""
        stepper, last = self._stepper, self.n_iter + checks.count("n_steps", n_steps, 0)
        with self._at_work():
            while self.n_iter < last and self.ending != Status.COMPLETED:
                stepper.advance(last - self.n_iter)
                stepper.state.has_news = False
                if self.ending:
                    break

    def certify(self) -> Certificate:
        """Check the current point on all the data. That does not change the steps to come."""
        stepper = self._stepper
        with self._at_work():
            found = stepper.with_rounding(stepper.check(shares_work=False))
        bound = None if found.bound is None else stepper.sign * found.bound + 0.0
        x, fun = copy.deepcopy(published(found.x)), stepper.sign * found.fun + 0.0
        ray = None if found.ray is None else cast(Point, copy.deepcopy(published(found.ray)))
        found = dataclasses.replace(found, x=cast(Point, x), fun=fun, bound=bound, ray=ray)
        return dataclasses.replace(found, multipliers=signed(found.multipliers, stepper.sign))

    @property
    def x(self) -> Array | LowRank:
        """A copy of the iterate."""
        return copy.deepcopy(published(self.state.x))

    @property
    def n_iter(self) -> int:
        """The number of steps taken."""
        return self._stepper.oracle.iteration

    @property
    def ending(self) -> Status | None:
        """Whether the last step stalled, or completed the method's horizon; otherwise None."""
        return self.state.ending and Status(self.state.ending)

    @property
    def method(self) -> Method:
        """The method that runs; for "auto", the one that was chosen."""
        return self._stepper.method

    @property
    def state(self) -> State:
        """The method's own state, with its `oracle` and its ``info()``."""
        return self._stepper.state

    @property
    def counts(self) -> dict[str, int]:
        """All oracle calls so far, as in `Result.counts`."""
        return self._stepper.counts
