"""The table of named methods."""

import difflib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from condgrad import directions, gradients, steps
from condgrad._core import Method, Part
from condgrad._family import Family
from condgrad.methods import _hybrid as hybrid
from condgrad.methods._classic.builders import (
    alfcg,
    alfcg_finite_sum,
    assemble,
    boosted,
    to_the_budget,
)
from condgrad.methods._classic.sliding import Sliding
from condgrad.methods._constrained.cgal import CGAL
from condgrad.methods._constrained.homotopy import HCGM, SHCGM, OneSampleHomotopy, SpiderHomotopy
from condgrad.methods._greedy import LazyGreedy, continuous_greedy, growing_greedy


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


def _preset(use: str, returns: str = "last", **parts: Callable[..., Part]) -> Preset:
    return Preset(assemble(returns, **parts), use)


def _engines(name: str, use: str) -> dict[str, Preset]:
    return {name: Preset(partial(Family, name), use)}


def _plain(use: str, step: type[steps.StepRule]) -> Preset:
    return _preset(use, direction=directions.Plain, step=step)


def _searched(use: str, direction: type[directions.Direction]) -> Preset:
    return _preset(use, direction=direction, step=steps.Backtracking)


FAMILIES: dict[str, dict[str, Preset]] = {
    "Accurate methods": {
        **_engines("corrective", "high accuracy on polytopes; the choice for sparse models"),
        **_engines("refined", "high accuracy on curved sets: lp, nuclear, spectrahedron"),
        **_engines("multilevel", "high accuracy on very many rows, mostly from a sample"),
        **_engines("multipliers", "constraints of any kind, with a dual bound"),
    },
    "Classic methods": {
        "fw": _plain("the classic method, with steps 2/(t+2)", steps.OpenLoop),
        "fw-short": _plain("steps from a known Lipschitz constant", steps.Short),
        "fw-armijo": _plain("a baseline with a plain line search", steps.Armijo),
        "fw-backtracking": _plain(
            "a baseline that estimates the curvature as it goes", steps.Backtracking
        ),
        "fw-secant": _plain("a nearly exact line search, in a few gradients", steps.Secant),
        "fw-momentum": _preset(
            "a baseline on averaged exact gradients", gradient=gradients.Averaged
        ),
        "sliding": Preset(Sliding, "for gradients that cost far more than LMO calls"),
        "away": _searched(
            "linear convergence on polytopes, by leaving bad vertices", directions.Away
        ),
        "pairwise": _searched(
            "linear convergence on polytopes, often faster than away", directions.Pairwise
        ),
        "blended-pairwise": _searched(
            "linear convergence on polytopes, with few vertices", directions.BlendedPairwise
        ),
        "blended": _searched(
            "polytopes with a costly LMO, by gradient steps on the weights", directions.Blended
        ),
        "decomposition-invariant": _searched(
            "pairwise steps on simplices, boxes and Birkhoff, with no stored vertices",
            directions.DecompositionInvariant,
        ),
        "block-coordinate": _searched(
            "a product of sets, with one block's LMO a step", directions.BlockCoordinate
        ),
    },
    "Sampled gradients": {
        "sfw": _preset(
            "a baseline with a fixed batch, whose error has a floor", gradient=gradients.Minibatch
        ),
        "sfw-growing": _preset(
            "few LMO calls, with ever larger batches", gradient=gradients.Growing
        ),
        "heavy-ball": _preset(
            "momentum for streams, at one gradient a sample (SCG, EMA)",
            gradient=gradients.HeavyBall,
            step=steps.Matched,
        ),
        "one-sample": _preset(
            "streams, and laws that depend on x, at any batch size (STORM)",
            gradient=gradients.OneSample,
            step=to_the_budget,
            returns="best-if-nonconvex",
        ),
        "svrg": _preset("finite sums too large for a table of gradients", gradient=gradients.SVRG),
        "l-svrg": _preset("svrg with its full gradients at random times", gradient=gradients.LSVRG),
        "saga": _preset(
            "finite sums, unbiased, with a table of gradients", gradient=gradients.SAGA
        ),
        "sag": _preset(
            "linear models; usually the most progress for each pass", gradient=gradients.SAG
        ),
        "sarah": _preset(
            "nonconvex finite sums, with restarts at random times", gradient=gradients.SARAH
        ),
        "spider": _preset(
            "nonconvex sums and streams, with restarts at fixed times", gradient=gradients.SPIDER
        ),
        "median": _preset("gradient noise with heavy tails (SRFW)", gradient=gradients.Median),
    },
    "Coordinates, or values only": {
        "sega": _preset("one partial derivative a step, unbiased", gradient=gradients.SEGA),
        "jaguar": _preset(
            "one partial derivative a step, biased but less noisy", gradient=gradients.JAGUAR
        ),
        "zoja": _preset("objectives known by their values alone", gradient=gradients.ZOJA),
    },
    "Adaptive Lipschitz-free steps": {
        "alfcg": Preset(
            alfcg(gradients.Exact), "adaptive steps from exact gradients, with no search"
        ),
        "alfcg-fs": Preset(alfcg_finite_sum, "adaptive steps for finite sums"),
        "alfcg-mvr1": Preset(alfcg(gradients.HeavyBall, "mvr1"), "adaptive steps for streams"),
        "alfcg-mvr2": Preset(
            alfcg(gradients.OneSample, "mvr2"), "adaptive steps for streams of smooth samples"
        ),
    },
    "Boosted directions": {
        "boosted": Preset(
            boosted(gradients.Exact), "for LMO calls that cost far less than gradients"
        ),
        **{
            f"boosted-{name}": Preset(boosted(estimator), f"{name} with several LMO calls a step")
            for name, estimator in _BOOSTED_ESTIMATORS.items()
        },
    },
    "Constraints": {
        "hcgm": Preset(HCGM, "a baseline that meets constraints by a growing penalty"),
        "shcgm": Preset(SHCGM, "a baseline with a growing penalty and a sampled objective"),
        "h-1sfw": Preset(OneSampleHomotopy, "constraints too many to read, or a stream of them"),
        "h-spider-fw": Preset(
            SpiderHomotopy, "sampled constraints, in growing batches, at a faster rate"
        ),
        "cgal": Preset(CGAL, "constraints by multipliers, with one LMO call a step"),
    },
    "Semidefinite programs": {
        **_engines("semidefinite", "linear semidefinite programs, by the quicker of the next two"),
        **_engines("factored-newton", "large semidefinite programs of low rank"),
        **_engines("interior-point", "small or ill-conditioned semidefinite programs"),
    },
    "Submodular maximisation": {
        **_engines("greedy-polished", "subsets by two greedy routes and swaps, with a tight bound"),
        "lazy-greedy": Preset(LazyGreedy, "subsets in one quick step; the discrete baseline"),
        "greedy-one-sample": Preset(
            continuous_greedy(gradients.OneSample),
            "1 - 1/e of the optimum, on any matroid or convex set",
        ),
        "greedy-heavy-ball": Preset(
            continuous_greedy(gradients.HeavyBall),
            "a baseline: continuous greedy with plain momentum",
        ),
        "greedy-growing": Preset(
            growing_greedy, "a baseline: continuous greedy on ever larger batches"
        ),
    },
    "Non-smooth outer functions": {
        **_engines("composite-corrective", "worst groups, CVaR and norms, to high accuracy"),
        "composite-basic": Preset(
            hybrid.CompositeBasic, "a baseline that linearises the inner map on all the data"
        ),
        "hybrid-polyak": Preset(hybrid.Hybrid, "a sampled inner map, tracked by plain momentum"),
        "hybrid-taylor": Preset(
            hybrid.HybridTaylor, "a sampled inner map whose slopes have no bound"
        ),
        "hybrid-storm": Preset(
            hybrid.HybridSTORM, "a sampled inner map, faster if each sample is smooth"
        ),
        "hybrid-hessian": Preset(
            hybrid.HybridHessian, "a sampled inner map, tracked by Hessian products"
        ),
        "composite-plain": Preset(
            hybrid.CompositePlain, "a baseline on single batches, which stalls"
        ),
        "composite-clipped": Preset(
            hybrid.CompositeClipped, "a baseline on single batches with a clipped Jacobian"
        ),
    },
}

PRESETS = {name: preset for family in FAMILIES.values() for name, preset in family.items()}


def names() -> list[str]:
    """Return the names that `get` and `solve` accept, besides "auto"."""
    return list(PRESETS)


def get(name: str, **options: Any) -> Method:
    """Return a published method by its name, with any of its settings changed.

    `solve` and `compare` accept the name itself, so this is needed only to give options.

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
    known = list(inspect.signature(build).parameters) if options else []  # which is slow
    if unknown := sorted(options.keys() - known):
        offer = f"its options are {', '.join(known)}" if known else "it has none"
        raise TypeError(f"{name} has no option {unknown[0]!r}; {offer}")
    method = build(**options)
    method.name = name
    return method
