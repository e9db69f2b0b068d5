"""The same problem, told through a user's own classes."""

import numpy as np

import condgrad as cg
from condgrad import objectives, sets


def careless(function):
    """Return a function that wrecks its argument, and gives every answer in the same array."""
    kept = []

    def call(x):
        answer = np.array(function(x))
        x *= -3
        kept[:] = kept or [answer]
        kept[0][...] = answer
        return kept[0] if answer.ndim else float(answer)

    return call


def subclass(problem):
    """Return the problem with each part as a subclass of a quite different built-in one."""
    domain, objective = problem.domain, problem.objective

    class Domain(sets.L1Ball):
        lmo, violation = (staticmethod(careless(f)) for f in (domain.lmo, domain.violation))

    class Objective(objectives.Quadratic):
        value, gradient = (staticmethod(careless(f)) for f in (objective.value, objective.gradient))

    is_plain = not (problem.structure.is_composite or getattr(objective, "intercept", False))
    if is_plain and not isinstance(objective, objectives.Linear):  # whose gradient may be sparse
        objective = Objective(np.eye(np.prod(objective.shape)), np.ones(objective.shape))
    # A penalty's oracle needs more of a set than its LMO.
    return rebuilt(problem, objective, domain if problem.penalty else Domain(1))


def wrapper(problem):
    """Return the problem with its set behind an object that hands on all but one method."""

    class Domain:
        lmo = staticmethod(careless(problem.domain.lmo))

        def __getattr__(self, name):
            return getattr(problem.domain, name)

    return rebuilt(problem, problem.objective, Domain())


def rebuilt(problem, objective, domain):
    penalty = None if problem.structure.is_composite else problem.penalty
    return cg.Problem(objective, domain, penalty=penalty, constraints=problem.constraints)
