"""The choice of a method for a problem."""

from condgrad._core.problem import Problem
from condgrad.methods._base import Method
from condgrad.methods._corrective.inner_solver import prefers_refined
from condgrad.methods._presets import get, names
from condgrad.objectives._submodular import Utility


def resolve(method: str | Method, problem: Problem) -> Method:
    """Return the method that was asked for, or raise if it does not fit the problem."""
    if isinstance(method, str):
        method = get(_choose(problem) if method == "auto" else method)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name, or come from methods.get; got {method!r}")
    if missing := _missing(method, problem):
        raise ValueError(f"{method.name} needs {missing}; {_advice(problem)}")
    return method


def _missing(method: Method, problem: Problem) -> str | None:
    return _unsuited(method, problem) or method._missing(problem)


def _advice(problem: Problem) -> str:
    """Name a method that accepts the problem, the usual choice before the others."""
    for name in (_choose(problem), *names()):
        if _missing(get(name), problem) is None:
            return f"{name!r} would work"
    if problem.objective.n_samples is None and not problem.objective._is_sampled:
        return "no method takes this problem: give samples without end as objectives.Expectation"
    return "no other method takes this problem either"


def _unsuited(method: Method, problem: Problem) -> str | None:
    if problem.constraints and not method._takes_constraints:
        return "a problem without constraints"
    if problem.objective._is_submodular and not method._takes_submodular:
        return "an objective to minimise"
    return None if problem.objective._is_smooth or method._takes_composite else "a smooth objective"


def _choose(problem: Problem) -> str:
    objective = problem.objective
    if objective._is_submodular:
        return "greedy-polished" if isinstance(objective, Utility) else "greedy-one-sample"
    if not objective._is_smooth:
        return "hybrid-storm" if problem._is_endless else "composite-corrective"
    if problem.constraints:
        return "h-1sfw" if problem._is_endless else "multipliers"
    if problem._layout.pattern:
        return "fw"
    if objective.n_samples is None:
        return "one-sample"
    if not objective._has_gradient:
        return "zoja"
    return "refined" if prefers_refined(problem) else "corrective"
