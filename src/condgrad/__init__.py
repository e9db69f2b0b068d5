"""Projection-free (Frank-Wolfe) optimisation with certified answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from condgrad import (
        constraints,
        directions,
        gradients,
        inner,
        io,
        methods,
        models,
        objectives,
        outer,
        penalties,
        problems,
        protocols,
        sets,
        steps,
    )
    from condgrad._core.certificate import Certificate
    from condgrad._core.problem import Problem
    from condgrad._core.result import Result, Status
    from condgrad._plan import Plan
    from condgrad._points.low_rank import LowRank
    from condgrad._run.solve import solve
    from condgrad._run.solver import Solver
    from condgrad._studies.compare import Comparison, compare
    from condgrad._studies.path import RadiusPath, radius_path
    from condgrad._support.errors import ConvergenceWarning, OracleError
    from condgrad.methods._classic.frank_wolfe import FrankWolfe
    from condgrad.methods._resolve import plan

__version__ = "0.2.0"

__all__ = [
    "Certificate",
    "Comparison",
    "ConvergenceWarning",
    "FrankWolfe",
    "LowRank",
    "OracleError",
    "Plan",
    "Problem",
    "RadiusPath",
    "Result",
    "Solver",
    "Status",
    "compare",
    "constraints",
    "directions",
    "gradients",
    "inner",
    "io",
    "methods",
    "models",
    "objectives",
    "outer",
    "penalties",
    "plan",
    "problems",
    "protocols",
    "radius_path",
    "sets",
    "solve",
    "steps",
]

_HOMES = {
    "Certificate": "_core.certificate",
    "Solver": "_run.solver",
    "Comparison": "_studies.compare",
    "ConvergenceWarning": "_support.errors",
    "FrankWolfe": "methods._classic.frank_wolfe",
    "LowRank": "_points.low_rank",
    "OracleError": "_support.errors",
    "Plan": "_plan",
    "plan": "methods._resolve",
    "Problem": "_core.problem",
    "RadiusPath": "_studies.path",
    "radius_path": "_studies.path",
    "Result": "_core.result",
    "Status": "_core.result",
    "compare": "_studies.compare",
    "solve": "_run.solve",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `condgrad --help` does not wait for Numba and SciPy.
    if name in _HOMES:
        return getattr(import_module(f"condgrad.{_HOMES[name]}"), name)
    if name in __all__ or name in ("dask", "jax", "sklearn", "torch"):
        return import_module(f"condgrad.{name}")
    raise AttributeError(f"module 'condgrad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
