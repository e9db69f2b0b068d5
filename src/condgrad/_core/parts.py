"""The objects that a problem is made of, as a user passed them."""

from collections.abc import Iterator
from typing import Any

from condgrad._support.own import is_built_in, unwrapped
from condgrad.constraints._kinds import Family, Linear, Sampled, is_plain_data
from condgrad.inner._base import Inner, map_of, sources_of
from condgrad.inner._user import OwnMap
from condgrad.objectives import (
    Composite,
    Expectation,
    FiniteSum,
    Function,
    LinearModel,
    Objective,
    SetFunction,
)
from condgrad.objectives._submodular import within
from condgrad.outer import Regularised
from condgrad.penalties import Penalty
from condgrad.sets import Matroid, Product


def parts_of(*given: object) -> list[Any]:
    """Return some parts and all those within them, each once."""
    return list({id(part): part for each in given for part in _within(each)}.values())


def _within(part: object) -> Iterator[object]:
    if (part := unwrapped(part)) is None:
        return
    yield part
    children: list[object] = []
    if isinstance(part, Composite):
        children = [part.outer, part.inner]
    elif isinstance(part, Regularised):
        children = [part.outer, part.penalty]
    elif isinstance(part, Inner):
        children = sources_of(part)[1:]
    elif isinstance(part, Product):
        children = list(part.sets)
    elif isinstance(part, Objective) and within(part) is not part:
        children = [within(part)]
    for child in children:
        yield from _within(child)


def calls_user(part: object) -> bool:
    """Tell whether a part is an objective or an inner map that runs a user's own code."""
    if isinstance(part, Inner):
        return isinstance(map_of(part), OwnMap)
    part = unwrapped(part)
    is_own = isinstance(part, Objective) and not is_built_in(type(part))
    return is_own or isinstance(part, Function | FiniteSum | Expectation | SetFunction)


def has_built_in_base(objective: Objective) -> bool:
    """Tell whether an objective inherits a function of ours, and not the mere interface."""
    bases = (kind for kind in type(objective).__mro__ if is_built_in(kind))
    return next(bases) is not Objective


def has_code(part: object) -> bool:
    """Tell whether a part is more than data, so that a fingerprint cannot tell it from another."""
    takes_functions = type(part) in (Penalty, Matroid, LinearModel, Family, Sampled)
    if takes_functions or not is_built_in(type(part)):
        return True
    if isinstance(part, Linear):
        return not is_plain_data(part)
    if getattr(part, "_is_opaque", False):  # its fingerprint leaves some of its data out
        return True
    return any(callable(item) for name, item in vars(part).items() if not name.startswith("_"))
