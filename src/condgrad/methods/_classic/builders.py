"""Builders of the presets that are made of parts."""

import inspect
from collections.abc import Callable
from typing import Any

from condgrad import directions, gradients, steps
from condgrad._core import Part
from condgrad.gradients._recursive import FineSPIDER
from condgrad.methods._classic.frank_wolfe import FrankWolfe
from condgrad.steps._tempered import Tempered

Builder = Callable[..., FrankWolfe]


def assemble(returns: str = "last", **makers: Callable[..., Part]) -> Builder:
    """Return a builder whose options are those of the parts, and `step` to replace that part."""
    owners = {
        option: (role, parameter)
        for role, maker in makers.items()
        for option, parameter in inspect.signature(maker).parameters.items()
    }

    def build(
        *, step: steps.StepRule | None = None, returns: str = returns, **options: Any
    ) -> FrankWolfe:
        shares: dict[str, dict[str, Any]] = {role: {} for role in makers}
        for option, value in options.items():
            shares[owners[option][0]][option] = value
        if step is not None and shares.get("step"):
            raise TypeError(f"{next(iter(shares['step']))} configures the step that step= replaces")
        parts: dict[str, Any] = {role: maker(**shares[role]) for role, maker in makers.items()}
        if step is not None:
            parts["step"] = step
        return FrankWolfe(**parts, returns=returns)

    own = list(inspect.signature(build).parameters.values())[:2]
    offered = [each.replace(kind=each.KEYWORD_ONLY) for _, each in owners.values()]
    vars(build)["__signature__"] = inspect.Signature(offered + own)
    return build


def boosted(estimator: Callable[..., gradients.Estimator]) -> Builder:
    """Return the builder of an estimator's boosted method."""
    return assemble(gradient=estimator, direction=directions.Boosted, step=steps.Matched)


def alfcg(estimator: Callable[..., gradients.Estimator], momentum: str | None = None) -> Builder:
    """Return the builder of one of ALFCG's variants."""

    def without_momentum(*, curvature: float | None = None) -> steps.ALFCG:
        return steps.ALFCG(curvature=curvature)

    def with_momentum(*, curvature: float | None = None, noise: float = 100.0) -> steps.ALFCG:
        return steps.ALFCG(curvature=curvature, momentum=momentum, noise=noise)

    def without_weight(*, batch_size: int | None = None) -> gradients.Estimator:
        return estimator(batch_size=batch_size)

    if momentum:
        return assemble(gradient=without_weight, step=with_momentum)
    return assemble(gradient=estimator, step=without_momentum)


def alfcg_finite_sum(
    *,
    batch_size: int | None = None,
    period: int | None = None,
    curvature: float | None = None,
    forgetting: float | None = None,
    step: steps.StepRule | None = None,
    returns: str = "last",
) -> FrankWolfe:
    """Return ALFCG-FS. Giving `curvature` restores the paper's estimator as well as its step."""
    if step is not None and (curvature, forgetting) != (None, None):
        option = "forgetting" if curvature is None else "curvature"
        raise TypeError(f"{option} configures the step that step= replaces")
    is_measured = curvature is None and step is None
    if is_measured and forgetting is None:
        forgetting = 2.0
    estimator = FineSPIDER if is_measured else gradients.SPIDER
    return FrankWolfe(
        gradient=estimator(batch_size=batch_size, period=period),
        step=steps.ALFCG(curvature=curvature, forgetting=forgetting) if step is None else step,
        returns=returns,
    )


def to_the_budget(
    *, convexity: float | None = None, horizon: int | str | None = "budget"
) -> steps.Matched:
    """Return the one-sample method's schedule, whose nonconvex step depends on the horizon."""
    return Tempered(convexity=convexity, horizon=horizon)
