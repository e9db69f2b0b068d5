"""Losses, sets and risks by name, as the command line and the estimators take them."""

from collections.abc import Callable
from functools import partial

from condgrad import objectives, outer, sets
from condgrad._support import checks

LOSSES: dict[str, Callable[..., objectives.Objective]] = {
    "logistic": objectives.Logistic,
    "multinomial": objectives.Multinomial,
    "squared": objectives.LeastSquares,
    "huber": objectives.Huber,
}


def named_set(name: str, radius: float, p: float) -> sets.ConvexSet:
    """Return a set of a given size: a ball's radius, a box's half width or a simplex's total."""
    kinds: dict[str, Callable[[float], sets.ConvexSet]] = {
        "l1": sets.L1Ball,
        "l2": sets.L2Ball,
        "lp": partial(sets.LpBall, p=p),
        "nuclear": sets.NuclearBall,
        "simplex": sets.Simplex,
        "box": sets.MaxNormBall,
    }
    return kinds[checks.choice("domain", name, kinds)](checks.nonnegative("radius", radius))


def named_risk(name: str, size: float | None) -> outer.Outer:
    """Return a risk of group losses; `size` is CVaR's level (0.5) or the divergence (1)."""
    if checks.choice("risk", name, ["max", "cvar", "dro"]) == "cvar":
        return outer.CVaR(0.5 if size is None else size)
    return outer.Max() if name == "max" else outer.ChiSquare(1.0 if size is None else size)
