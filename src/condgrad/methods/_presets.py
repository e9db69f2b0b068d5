"""The table of named methods."""

import difflib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from condgrad import directions, gradients, steps
from condgrad.methods._base import Method
from condgrad.methods._classic.builders import alfcg, assemble, boosted, to_the_budget
from condgrad.methods._classic.sliding import Sliding
from condgrad.methods._composite import hybrid
from condgrad.methods._composite.corrective import CompositeCorrective
from condgrad.methods._constrained.cgal import CGAL
from condgrad.methods._constrained.homotopy import HCGM, SHCGM, OneSampleHomotopy, SpiderHomotopy
from condgrad.methods._constrained.multipliers import Multipliers
from condgrad.methods._corrective.method import Corrective
from condgrad.methods._corrective.refined import Refined
from condgrad.methods._submodular.continuous import continuous_greedy, growing_greedy
from condgrad.methods._submodular.discrete import BestSubset, LazyGreedy


@dataclass(frozen=True)
class Preset:
    """A method's builder, and when to use it."""

    build: Callable[..., Method]
    use: str


_BOOSTED_ESTIMATORS: dict[str, Callable[..., gradients.Estimator]] = {
    "sag": gradients.SAG,
    "saga": gradients.SAGA,
    "l-svrg": gradients.LSVRG,
    "sarah": gradients.SARAH,
    "heavy-ball": gradients.HeavyBall,
    "sega": gradients.SEGA,
    "jaguar": gradients.JAGUAR,
    "zoja": gradients.ZOJA,
}
_ALIASES = {"scg": "heavy-ball", "ema": "heavy-ball", "storm": "one-sample", "srfw": "median"}


def _preset(use: str, **parts: Any) -> Preset:
    return Preset(assemble(**parts), use)


PRESETS = {
    "corrective": Preset(Corrective, "high accuracy on polytopes; the choice for sparse models"),
    "refined": Preset(Refined, "high accuracy on curved sets: lp, nuclear, spectrahedron"),
    "multipliers": Preset(Multipliers, "constraints and semidefinite programs, with a dual bound"),
    "fw": _preset("the classic method, with steps 2/(t+2)", step=steps.OpenLoop),
    "fw-short": _preset("when the Lipschitz constant is known", step=steps.Short),
    "fw-armijo": _preset("a baseline with a plain line search", step=steps.Armijo),
    "fw-backtracking": _preset("the parameter-free baseline", step=steps.Backtracking),
    "fw-momentum": _preset("a baseline on averaged gradients", gradient=gradients.Averaged),
    "sliding": Preset(Sliding, "when gradients cost far more than LMO calls"),
    **{
        name: _preset(use, direction=direction, step=steps.Backtracking)
        for name, direction, use in [
            ("away", directions.Away, "linear convergence on polytopes"),
            ("pairwise", directions.Pairwise, "the same, and often faster"),
            ("blended-pairwise", directions.BlendedPairwise, "the same, with the fewest atoms"),
        ]
    },
    "sfw": _preset(
        "a baseline: a fixed batch, so the error has a floor", gradient=gradients.Minibatch
    ),
    "sfw-growing": _preset("few LMO calls, with ever larger batches", gradient=gradients.Growing),
    "heavy-ball": _preset(
        "streams, at one gradient a sample (SCG, EMA)",
        gradient=gradients.HeavyBall,
        step=steps.Matched,
    ),
    "one-sample": _preset(
        "streams, and laws that depend on x; any batch size (STORM)",
        gradient=gradients.OneSample,
        step=to_the_budget,
        returns="best-if-nonconvex",
    ),
    "svrg": _preset("finite sums too large for a table", gradient=gradients.SVRG),
    "l-svrg": _preset("the same, with anchors at random times", gradient=gradients.LSVRG),
    "saga": _preset("finite sums; unbiased, with a table", gradient=gradients.SAGA),
    "sag": _preset("linear models; usually the best for each pass", gradient=gradients.SAG),
    "sarah": _preset("nonconvex finite sums; restarts at random", gradient=gradients.SARAH),
    "spider": _preset("the same, with restarts at fixed times", gradient=gradients.SPIDER),
    "median": _preset("gradient noise with heavy tails (SRFW)", gradient=gradients.Median),
    "sega": _preset("one partial derivative a step; unbiased", gradient=gradients.SEGA),
    "jaguar": _preset("the same; biased, with less variance", gradient=gradients.JAGUAR),
    "zoja": _preset("function values only", gradient=gradients.ZOJA),
    "alfcg": Preset(alfcg(gradients.Exact), "adaptive steps from gradients alone, with no search"),
    "alfcg-fs": Preset(alfcg(gradients.SPIDER), "the same for finite sums"),
    "alfcg-mvr1": Preset(alfcg(gradients.HeavyBall, "mvr1"), "the same for streams"),
    "alfcg-mvr2": Preset(alfcg(gradients.OneSample, "mvr2"), "the same, if each sample is smooth"),
    "boosted": Preset(boosted(gradients.Exact), "when LMO calls cost far less than gradients"),
    **{
        f"boosted-{name}": Preset(boosted(estimator), f"{name} with more LMO calls for each step")
        for name, estimator in _BOOSTED_ESTIMATORS.items()
    },
    "hcgm": Preset(HCGM, "constraints by a stiffening penalty; a baseline"),
    "shcgm": Preset(SHCGM, "the same, with a sampled objective"),
    "h-1sfw": Preset(OneSampleHomotopy, "constraints too many to read, or a stream of them"),
    "h-spider-fw": Preset(SpiderHomotopy, "the same, with growing batches and a faster rate"),
    "cgal": Preset(CGAL, "constraints by multipliers, with one LMO call a step"),
    "greedy-polished": Preset(BestSubset, "subsets: both greedy routes, swaps and a tight bound"),
    "lazy-greedy": Preset(LazyGreedy, "subsets at once; the discrete baseline"),
    "greedy-one-sample": Preset(
        continuous_greedy(gradients.OneSample), "1 - 1/e for any matroid or convex set"
    ),
    "greedy-heavy-ball": Preset(continuous_greedy(gradients.HeavyBall), "the same; a baseline"),
    "greedy-growing": Preset(growing_greedy, "the same with ever larger batches; a baseline"),
    "composite-corrective": Preset(CompositeCorrective, "worst groups, CVaR and norms, certified"),
    "composite-basic": Preset(hybrid.CompositeBasic, "the same by linearising; a baseline"),
    "hybrid-polyak": Preset(hybrid.Hybrid, "the same from samples, with plain momentum"),
    "hybrid-taylor": Preset(hybrid.HybridTaylor, "the same, for maps with unbounded slopes"),
    "hybrid-storm": Preset(hybrid.HybridSTORM, "the same, faster if each sample is smooth"),
    "hybrid-hessian": Preset(hybrid.HybridHessian, "the same, by Hessian products"),
    "composite-plain": Preset(hybrid.CompositePlain, "a baseline without tracking, which stalls"),
    "composite-clipped": Preset(hybrid.CompositeClipped, "the same, with a clipped Jacobian"),
}


def names() -> list[str]:
    """Return the names that `get` and `solve` accept, besides "auto"."""
    return list(PRESETS)


def get(name: str, **options: Any) -> Method:
    """Return a published method.

    Parameters
    ----------
    name : str
        One of `names`.
    **options
        The method's settings, such as ``batch_size``. An unknown one is refused with a list of
        those that exist.

    Returns
    -------
    Method
    """
    name = _ALIASES.get(name, name)
    if name not in PRESETS:
        nearest = difflib.get_close_matches(str(name).lower(), PRESETS, n=1, cutoff=0)[0]
        raise ValueError(
            f"unknown method {name!r}; did you mean {nearest!r}? `condgrad methods` lists them all"
        )
    build = PRESETS[name].build
    known = inspect.signature(build).parameters
    if unknown := sorted(options.keys() - known.keys()):
        offer = f"its options are {', '.join(known)}" if known else "it has none"
        raise TypeError(f"{name} has no option {unknown[0]!r}; {offer}")
    method = build(**options)
    method.name = name
    return method
