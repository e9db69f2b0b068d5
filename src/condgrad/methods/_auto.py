"""The choice of a method for a problem."""

from condgrad._core.problem import Problem, renewed
from condgrad._core.structure import trusted
from condgrad.methods._base import Method, unmet_need
from condgrad.methods._constrained.sdp.method import Semidefinite, suits
from condgrad.methods._corrective.inner_solver import prefers_refined
from condgrad.methods._corrective.multilevel import has_many_rows
from condgrad.methods._presets import get, names
from condgrad.protocols import SecondOrder, offers


def posed(problem: Problem, method: str | Method) -> tuple[Problem, Method]:
    """Return a problem as it is now and the method to run, or raise if they do not fit."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a Problem(objective, domain), got {problem!r}")
    problem = renewed(problem)
    try:
        return problem, _fitting(method, problem)
    except ValueError:
        if (structure := trusted(*problem.structure.given)) is None:
            raise
    problem = renewed(problem, structure)
    return problem, _fitting(method, problem)


def resolve(method: str | Method, problem: Problem) -> Method:
    """Return the method that was asked for, or raise if it does not fit the problem."""
    return posed(problem, method)[1]


def _fitting(method: str | Method, problem: Problem) -> Method:
    if isinstance(method, str):
        method = get(_choose(problem) if method == "auto" else method)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name, or come from methods.get; got {method!r}")
    missing = unmet_need(method, problem)
    if not (problem.structure.is_bounded or isinstance(method, Semidefinite)):
        missing = missing or "a bound on the trace (--trace-bound, or trace_bound=)"
    if missing:
        raise ValueError(f"{method.name} needs {missing}; {_advice(problem)}")
    return method


def predecessor(method: Method) -> Method | None:
    """Return the method that an earlier release chose where "auto" now chooses this one."""
    return get("multipliers") if isinstance(method, Semidefinite) else None


def _advice(problem: Problem) -> str:
    """Name a method that accepts the problem, the usual choice before the others."""
    for name in (_choose(problem), *names()):
        if unmet_need(get(name), problem) is None:
            return f"{name!r} would work"
    if problem.objective.n_samples is None and not problem.structure.is_sampled:
        return "no method takes this problem: give samples without end as objectives.Expectation"
    return "no other method takes this problem either"


def _choose(problem: Problem) -> str:
    objective = problem.structure.objective
    if problem.structure.is_submodular:
        return "greedy-polished" if problem.structure.is_set_function else "greedy-one-sample"
    if problem.structure.is_composite:
        return "hybrid-storm" if problem.structure.is_endless else "composite-corrective"
    if problem.constraints:
        if suits(problem):
            return "semidefinite"
        return "h-1sfw" if problem.structure.is_endless else "multipliers"
    if problem.structure.layout.pattern:
        return "fw"
    if objective.n_samples is None:
        return "one-sample"
    if not objective.has_gradient:
        return "zoja"
    is_refined = prefers_refined(problem)
    # Newton steps on a few entries of a vector take so few passes that a sample cannot save any.
    is_quick = not is_refined and len(objective.shape) == 1 and offers(objective, SecondOrder)
    if has_many_rows(problem) and not is_quick:
        return "multilevel"
    return "refined" if is_refined else "corrective"
