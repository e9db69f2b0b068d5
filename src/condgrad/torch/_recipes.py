"""The settings of the optimiser's methods, read from the parts of the solver's own."""

from dataclasses import dataclass
from typing import Any, cast

from condgrad import directions, gradients, methods, steps
from condgrad._support import checks
from condgrad.gradients._recursive import Recursive, weights_of
from condgrad.methods._classic.frank_wolfe import FrankWolfe
from condgrad.steps._schedules import Schedule, as_schedule

_SCHEDULED = "step", "weight", "convexity", "horizon"
_OPTIONS = {
    "heavy-ball": _SCHEDULED,
    "one-sample": _SCHEDULED,
    "alfcg-mvr1": ("curvature", "noise"),
    "alfcg-mvr2": ("curvature", "noise"),
    "boosted-heavy-ball": (*_SCHEDULED, "max_rounds", "min_gain"),
}

# The papers' first steps cross the set. That wipes out a network's random start and switches off
# most of its units for good, so by default a step moves a tensor by at most this share of its norm.
_MOST_CHANGE = steps.Decay(1.5, 50)
# Under such short steps heavy ball can average for longer. One-sample must forget sooner, since
# each unit that switches on or off leaves an error in its correction.
_HEAVY_BALL_WEIGHTS, _ONE_SAMPLE_WEIGHTS = steps.Decay(1, 1, 3 / 4), steps.Decay(2, 4, 1 / 2)

# Well inside a ball, every round of boosting gains a little, and a step would take hundreds.
_MOST_ROUNDS = 5


@dataclass(frozen=True)
class Recipe:
    """What one method does in a step.

    Attributes
    ----------
    corrects : bool
        Whether the estimate follows the change in gradient, which takes a second one.
    sizes, weights : Schedule
        The step sizes and the momentum weights, unless `adaptive` sets both.
    most_change : Schedule or None
        A limit on the length of a step, as a share of the tensor's norm or of 1.
    """

    corrects: bool
    sizes: Schedule
    weights: Schedule
    most_change: Schedule | None
    adaptive: steps.ALFCG | None
    boosting: directions.Boosted | None


def recipe_for(name: str, options: dict[str, Any], began_at_zero: bool = False) -> Recipe:
    """Return a named method's recipe, with the options that `methods.get` would take."""
    known = _OPTIONS[checks.choice("method", name, _OPTIONS)]
    if unknown := sorted(options.keys() - set(known)):
        raise TypeError(f"{name} has no option {unknown[0]!r}; its options are {', '.join(known)}")
    if (step := options.get("step")) is not None and not isinstance(step, steps.OpenLoop):
        if isinstance(step, steps.StepRule):
            raise TypeError(f"step must be a number, a schedule or a steps.OpenLoop, got {step}")
        options = options | {"step": steps.OpenLoop(as_schedule("step", step))}
    is_chosen = any(options.get(option) is not None for option in ("step", "convexity", "horizon"))
    is_gentle = not (is_chosen or began_at_zero)  # at zero there is no random start to protect
    if is_gentle and "max_rounds" in known:
        options = {"max_rounds": _MOST_ROUNDS} | options
    method = cast(FrankWolfe, methods.get(name, **options))
    estimator, direction, rule = cast(Recursive, method.gradient), method.direction, method.step
    if isinstance(rule, steps.Matched):
        horizon = None if isinstance(rule.horizon, str) else rule.horizon
        sizes = estimator.matched_schedule(rule.convexity or 0.0, horizon)
    else:
        sizes = rule.schedule if isinstance(rule, steps.OpenLoop) else steps.Decay()
    corrects, weights = isinstance(estimator, gradients.OneSample), weights_of(estimator)
    if is_gentle and estimator.weight is None:
        weights = _ONE_SAMPLE_WEIGHTS if corrects else _HEAVY_BALL_WEIGHTS
    return Recipe(
        corrects,
        sizes,
        weights,
        _MOST_CHANGE if is_gentle else None,
        rule if isinstance(rule, steps.ALFCG) else None,
        direction if isinstance(direction, directions.Boosted) else None,
    )
