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
        objectives,
        outer,
        penalties,
        problems,
        sets,
        steps,
    )
    from condgrad._compare import Comparison, compare
    from condgrad._errors import ConvergenceWarning, OracleError
    from condgrad._linalg.low_rank import LowRank
    from condgrad._path import RadiusPath, radius_path
    from condgrad._problem import Problem
    from condgrad._result import Result, Status
    from condgrad._solve import solve
    from condgrad.methods._frank_wolfe import FrankWolfe

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "FrankWolfe",
    "LowRank",
    "OracleError",
    "Problem",
    "RadiusPath",
    "Result",
    "Status",
    "compare",
    "constraints",
    "directions",
    "gradients",
    "inner",
    "io",
    "methods",
    "objectives",
    "outer",
    "penalties",
    "problems",
    "radius_path",
    "sets",
    "solve",
    "steps",
]

_HOMES = {
    "Comparison": "_compare",
    "ConvergenceWarning": "_errors",
    "FrankWolfe": "methods._frank_wolfe",
    "LowRank": "_linalg.low_rank",
    "OracleError": "_errors",
    "Problem": "_problem",
    "RadiusPath": "_path",
    "radius_path": "_path",
    "Result": "_result",
    "Status": "_result",
    "compare": "_compare",
    "solve": "_solve",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `condgrad --help` does not wait for Numba and SciPy.
    if name in _HOMES:
        return getattr(import_module(f"condgrad.{_HOMES[name]}"), name)
    if name in __all__ or name in ("dask", "sklearn"):
        return import_module(f"condgrad.{name}")
    raise AttributeError(f"module 'condgrad' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
