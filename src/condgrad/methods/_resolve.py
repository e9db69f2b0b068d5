"""From a problem and the name of a method to what will run."""

from condgrad._core.method import Method, unmet_need
from condgrad._core.problem import Problem, renewed
from condgrad._core.structure import trusted
from condgrad._family import Family
from condgrad._plan import Plan, family_for, plan_of
from condgrad.methods._presets import get, names


def plan(problem: Problem) -> Plan:
    """Say which engine `solve` will run on a problem, and why, without solving anything.

    An engine is one of the algorithms that "auto" chooses among. The choice goes by the kind of
    problem, by the `protocols` that its parts offer, and by estimates of the work.

    Parameters
    ----------
    problem : Problem

    Returns
    -------
    Plan
        Printed, it also lists what your own parts could offer to be solved sooner.

    Examples
    --------
    >>> plan(Problem(objectives.LeastSquares(X, y), sets.L1Ball(1))).engine
    'newton'
    """
    return plan_of(posed(problem, "auto")[0].structure)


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
        method = get(family_for(problem.structure) if method == "auto" else method)
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name, or come from methods.get; got {method!r}")
    missing = unmet_need(method, problem)
    if not (problem.structure.is_bounded or _is_semidefinite(method)):
        missing = missing or "a bound on the trace (--trace-bound, or trace_bound=)"
    if missing:
        raise ValueError(f"{method.name} needs {missing}; {_advice(problem)}")
    return method


def _is_semidefinite(method: Method) -> bool:
    return isinstance(method, Family) and method.is_semidefinite


def predecessor(method: Method) -> Method | None:
    """Return the method that an earlier release chose where "auto" now chooses this one."""
    return get("multipliers") if _is_semidefinite(method) else None


def _advice(problem: Problem) -> str:
    """Name a method that accepts the problem, the usual choice before the others."""
    for name in (family_for(problem.structure), *names()):
        if unmet_need(get(name), problem) is None:
            return f"{name!r} would work"
    if problem.objective.n_samples is None and not problem.structure.is_sampled:
        return "no method takes this problem: give samples without end as objectives.Expectation"
    return "no other method takes this problem either"
