"""What a user has overridden, assigned or written in place is what the run solves."""

import inspect
import threading

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator

import condgrad as cg
from condgrad import constraints, inner, objectives, outer, penalties, problems, sets
from tests.reference import (
    CAPS,
    CENTRE,
    CLASSES,
    FACES,
    GROUPS,
    LABELS,
    OFFSETS,
    POINTS,
    SETS,
    TARGETS,
    X,
    flat,
    minimum,
    minimum_over,
    squared_distance,
)


def half_square(x, *_):
    return np.sum((x - CENTRE) ** 2) / 2


def slope(x, *_):
    return x - CENTRE


def noise(rng, size, *_):
    return rng.normal(size=(size, 9))


def coverage(items):
    return np.sqrt((X[:, items] ** 2).sum(axis=1)).sum()


MODEL = {"X": (X, X[::-1]), "y": (TARGETS, -TARGETS), "intercept": (False, True)}
MODEL |= {"sample_weight": (None, np.arange(60.0))}
ROBUST = MODEL | {"width": (1.0, 0.1)}
OWN = {"fun": (half_square, lambda x, *_: 2 * half_square(x)), "grad": (slope, slope)}
OWN |= {"shape": ((9,),) * 2, "convex": (True, None)}
MAP = {"fun": (lambda x, *_: X[:3] @ x, lambda x, *_: X[3:6] @ x), "shape": ((9,),) * 2}
MAP |= {"jac": (lambda x, *_: X[:3],) * 2, "size": (3, 3), "convex": (True, False)}
RADIUS = {"radius": (0.6, 1.3)}

# For every public class: each argument, with a value to make it from and another one.
ARGUMENTS = {
    sets.Birkhoff: {},
    sets.Box: {"lower": (-0.5, np.full(9, -0.1)), "upper": (0.5, 0.2)},
    sets.CappedSimplex: {"caps": (CAPS, 0.3), "total": (1, 0.5)},
    sets.ColumnL1Ball: RADIUS,
    sets.ConvexHull: {"points": (POINTS, POINTS[:5])},
    sets.GroupL1Ball: RADIUS | {"groups": (GROUPS, list("aaabbbccc"))},
    sets.KSparsePolytope: RADIUS | {"k": (2, 4)},
    sets.L1Ball: RADIUS,
    sets.L2Ball: RADIUS,
    sets.LpBall: RADIUS | {"p": (1, 3)},
    sets.Matroid: {"is_independent": (lambda items: len(items) < 3, lambda items: len(items) < 2)},
    sets.MaxNormBall: RADIUS,
    sets.NuclearBall: RADIUS,
    sets.PartitionMatroid: {"categories": (GROUPS, -np.arange(9)), "quota": (1, 2), "k": (3, 1)},
    sets.Polytope: {
        "A_ub": (FACES, -FACES),
        "b_ub": (OFFSETS, OFFSETS / 9),
        "lower": (-0.5, 0),
        "upper": (0.5, 0.1),
    },
    sets.Product: {
        "sets": ([sets.Simplex(), sets.L2Ball(1)], [sets.L1Ball(1), sets.Box(0, 1)]),
        "shapes": ([4, 5], [6, 3]),
    },
    sets.Simplex: {"total": (1, 2)},
    sets.SpectralBall: RADIUS,
    sets.Spectrahedron: {"trace": (9, 1), "at_most": (False, True)},
    sets.UniformMatroid: {"k": (3, 1)},
    objectives.Composite: {
        "outer": (outer.Max(), outer.Norm()),
        "inner": (inner.Affine(X, 1), inner.Affine(-X, 2)),
    },
    objectives.DependentExpectation: {
        "fun": (lambda x, z: (z**2).sum(1), lambda x, z: z.sum(1)),
        "grad": (lambda x, z: 0 * z,) * 2,
        "samples": (lambda rng, size, x: x - CENTRE + noise(rng, size),) * 2,
        "score": (lambda x, z: z - x + CENTRE,) * 2,
        "shape": ((9,),) * 2,
        "check_size": (20, 30),
    },
    objectives.Expectation: OWN | {"samples": (noise, noise), "check_size": (20, 30)},
    objectives.FiniteSum: OWN | {"n_samples": (5, 7)},
    objectives.Function: OWN,
    objectives.GemanMcClure: ROBUST,
    objectives.Huber: ROBUST,
    objectives.LeastSquares: MODEL,
    objectives.Linear: {"C": (CENTRE, -CENTRE), "maximise": (False, True)},
    objectives.LinearModel: MODEL
    | {"loss": (lambda z, y: (z - y) ** 2,) * 2, "derivative": (lambda z, y: 2 * (z - y),) * 2}
    | {"convex": (True, None)},
    objectives.Logistic: MODEL | {"y": (LABELS, -LABELS)},
    objectives.Multinomial: MODEL | {"X": (X[:, :3], X[:, 3:6]), "y": (CLASSES, CLASSES[::-1])},
    objectives.Poisson: MODEL | {"y": (TARGETS**2, abs(TARGETS))},
    objectives.Quadratic: {"Q": (np.eye(9), X.T @ X), "c": (CENTRE, -CENTRE), "constant": (0, 1)},
    objectives.SetFunction: {"fun": (coverage, len), "n_items": (9, 8)},
    objectives.Submodular: {"objective": tuple(objectives.Linear(t * CAPS) for t in (1, 2))},
    objectives.Welsch: ROBUST,
    outer.CVaR: {"level": (0.9, 0.5), "weights": (None, np.arange(6.0))},
    outer.ChiSquare: {"divergence": (1.0, 0.1)},
    outer.ExactPenalty: {"strength": (2.0, 0.1), "limits": (0.0, np.arange(5.0))},
    outer.Fairness: {"strength": (2.0, 0.1)},
    outer.Max: {},
    outer.Norm: {"p": (1, 2)},
    outer.Regularised: {
        "penalty": (penalties.L1(0.1), penalties.SquaredL2(2)),
        "outer": (outer.Max(), outer.Norm()),
    },
    inner.Affine: {"A": (X[:6], X[6:12]), "b": (1.0, 2.0)},
    inner.Expectation: MAP | {"samples": (noise, noise), "check_size": (20, 30)},
    inner.Function: MAP,
    inner.GroupLosses: {
        "model": tuple(objectives.LeastSquares(X, t * TARGETS) for t in (1, 2)),
        "groups": (np.arange(60) % 3, np.arange(60) // 30),
        "overall": (False, True),
    },
    penalties.L1: {"strength": (0.1, 0.5)},
    penalties.Penalty: {"fun": (lambda x: 0.0, lambda x: 1.0), "lmo": (sets.L1Ball(1).lmo,) * 2},
    penalties.SquaredL2: {"strength": (0.1, 0.5)},
    constraints.Family: {"rows": (lambda at: (X[at], -np.inf, 0.1),) * 2, "count": (9, 2)},
    constraints.Linear: {"A": (X[:3], -X[:3]), "upper": (-0.1, 0.1)},
    constraints.Sampled: {
        "draw": (lambda rng, size: (noise(rng, size), -np.inf, 0.5),) * 2,
        "check_size": (20, 30),
    },
}
INTERFACES = {sets.ConvexSet, objectives.Objective, outer.Outer, constraints.SecondOrderCone}
OF_MATRICES = sets.Birkhoff, sets.ColumnL1Ball, sets.NuclearBall, sets.SpectralBall


def kinds(module):
    return [kind for kind in ARGUMENTS if getattr(module, kind.__name__, None) is kind]


def name_of(value):
    return f"{value.__module__.split('.')[1]}.{value.__name__}" if inspect.isclass(value) else None


def made(kind, derived=None, **changes):
    return (derived or kind)(**{name: pair[0] for name, pair in ARGUMENTS[kind].items()} | changes)


def shape_in(domain):
    return (3, 3) if isinstance(domain, (*OF_MATRICES, sets.Spectrahedron)) else (9,)


def problem_with(part):
    ball, distance = sets.L1Ball(1), squared_distance(CENTRE, convex=True)
    if isinstance(part, sets.ConvexSet):
        return cg.Problem(squared_distance(CENTRE.reshape(shape_in(part)), convex=True), part)
    if isinstance(part, objectives.Objective):
        is_subset = isinstance(part, objectives.SetFunction | objectives.Submodular)
        return cg.Problem(part, sets.UniformMatroid(3) if is_subset else ball)
    if isinstance(part, outer.Outer | outer.Regularised):
        return cg.Problem(objectives.Composite(part, inner.Affine(X[:6], 1)), ball)
    if isinstance(part, penalties.Penalty):
        return cg.Problem(distance, ball, penalty=part)
    if type(part) in kinds(constraints):
        return cg.Problem(distance, ball, constraints=part)
    return cg.Problem(objectives.Composite(outer.Max(), part), ball)


def solved(task, method="auto", **options):
    is_exact = not task.structure.is_estimated
    return cg.solve(task, method, **{"max_iter": 500 if is_exact else 5} | options)


def assert_optimal(result, optimum, tol=1e-5):
    assert result.status == "converged", result.message
    assert result.fun == pytest.approx(optimum, rel=tol, abs=1e-8)
    assert result.bound <= optimum + 1e-8 * max(abs(optimum), 1)


def test_every_public_class_is_in_the_table():
    modules = sets, objectives, outer, inner, penalties, constraints
    public = {getattr(module, name) for module in modules for name in module.__all__}
    assert set(filter(inspect.isclass, public)) == ARGUMENTS.keys() | INTERFACES


@pytest.mark.parametrize("method", ["auto", "pairwise"])
@pytest.mark.parametrize("kind", kinds(sets), ids=name_of)
def test_a_set_whose_lmo_is_overridden_is_the_one_that_it_describes(kind, method):
    class Moved(kind):
        def lmo(self, g):
            return 3 + 2 * np.asarray(super().lmo(g))

        def violation(self, x):
            return super().violation((x - 3) / 2) if kind is not sets.Matroid else 0.0

    plain = made(kind)
    centre = CENTRE.reshape(shape_in(plain))
    task = cg.Problem(squared_distance(3 + 2 * centre, convex=True), made(kind, Moved))
    result, optimum = solved(task, method, tol=1e-3), 4 * solved(problem_with(plain)).fun
    assert plain.violation((result.x - 3) / 2) < 1e-8
    assert result.bound <= optimum * (1 + 1e-9) <= result.fun * (1 + 1e-5) <= 1.01 * optimum


@pytest.mark.parametrize("kind", [sets.Simplex, sets.L1Ball, sets.Box, sets.LpBall], ids=name_of)
def test_an_lmo_that_forbids_an_entry_needs_no_other_override(kind):
    class WithoutTheBest(kind):
        def lmo(self, g):
            best = CENTRE.argmax()
            return np.insert(np.asarray(super().lmo(np.delete(g, best))), best, 0.0)

    result = solved(cg.Problem(squared_distance(CENTRE), made(kind, WithoutTheBest)))
    assert (result.status, result.x[CENTRE.argmax()]) == ("converged", 0)


SMOOTH = [
    kind
    for kind in kinds(objectives)
    if kind not in (objectives.Composite, objectives.SetFunction, objectives.Submodular)
]


@pytest.mark.parametrize("kind", SMOOTH, ids=name_of)
def test_an_objective_whose_value_and_gradient_are_overridden_is_that_function(kind):
    class Pulled(kind):
        def value(self, x):
            return super().value(x) + 20 * np.sum((x - 0.1) ** 2)

        def gradient(self, x):
            return super().gradient(x) + 40 * (x - 0.1)

    own = made(kind, Pulled)
    if own.n_samples is None:  # whose batches would not follow the override
        with pytest.raises(ValueError, match="needs"):
            solved(problem_with(own))
        return
    twin = objectives.Function(own.value, own.gradient, shape=own.shape, convex=own.convex)
    result, expected = (solved(problem_with(each)) for each in (own, twin))
    assert result.status == "converged"
    assert result.fun == own.value(result.x) == pytest.approx(expected.fun, rel=1e-6)
    assert (result.bound is None) == (expected.bound is None)


@pytest.mark.parametrize(
    "kind", [*SMOOTH[2:], objectives.Composite, *kinds(outer)[:-1], *kinds(inner)], ids=name_of
)
def test_a_value_that_no_derivative_follows_is_refused(kind):
    class Doubled(kind):
        def value(self, x):
            return 2 * super().value(x)

    with pytest.raises(ValueError, match="Doubled overrides value"):
        solved(problem_with(made(kind, Doubled)))


@pytest.mark.parametrize("kind", kinds(outer)[:-1], ids=name_of)
def test_an_outer_function_that_is_overridden_is_that_function(kind):
    class Tilted(kind):
        def value(self, u):
            return super().value(u) - 3 * u[0]

        def subgradient(self, u):
            return super().subgradient(u) - 3 * np.eye(len(u))[0]

    own = made(kind, Tilted)
    twin = type("Twin", (outer.Outer,), {"value": own.value, "subgradient": own.subgradient})()
    result = solved(problem_with(own), tol=1e-4)
    assert result.fun == pytest.approx(own.value(X[:6] @ result.x + 1))
    assert result.fun == pytest.approx(solved(problem_with(twin), tol=1e-4).fun, rel=1e-3)
    groups = inner.GroupLosses(made(objectives.LeastSquares), np.arange(60) % 6)
    assert not objectives.Composite(own, groups).convex  # it is monotone no more


@pytest.mark.parametrize("kind", kinds(penalties), ids=name_of)
def test_a_penalty_that_is_overridden_is_that_function(kind):
    class Tilt(kind):
        def value(self, x):
            return x.sum()

    class WholeTilt(Tilt):
        def lmo(self, g, domain):
            return domain.lmo(g + 1)

    optimum = minimum_over("l1", lambda x: cp.sum_squares(x - CENTRE) / 2 + cp.sum(x))
    distance, ball = squared_distance(CENTRE, convex=True), SETS["l1"][0]
    assert_optimal(solved(cg.Problem(distance, ball, penalty=made(kind, WholeTilt))), optimum)
    with pytest.raises(ValueError, match="Tilt overrides value"):
        cg.Problem(distance, ball, penalty=made(kind, Tilt))


def test_set_functions_and_matroids_follow_their_overrides():
    class Counted(objectives.SetFunction):
        def value(self, x):
            return x @ CAPS

    class NotTheBest(sets.UniformMatroid):
        def lmo(self, g):
            return super().lmo(np.where(np.arange(9) == CAPS.argmax(), 1.0, g))

    class AlsoNotTheBest(sets.UniformMatroid):
        def admits(self, chosen, item):
            return item != CAPS.argmax() and super().admits(chosen, item)

    class Doubled(objectives.Submodular):
        def value(self, x):
            return 2 * super().value(x)

        def gradient(self, x):
            return 2 * super().gradient(x)

    for matroid in (NotTheBest(3), AlsoNotTheBest(3)):
        result = cg.solve(cg.Problem(Counted(coverage, 9), matroid))
        assert result.fun == pytest.approx(np.sort(CAPS)[-4:-1].sum())
    result = solved(problem_with(made(objectives.Submodular, Doubled)))
    assert result.fun == pytest.approx(2 * np.sort(CAPS)[-3:].sum())


def test_an_inherited_claim_of_convexity_is_dropped_where_it_is_seen_to_fail():
    class Bumpy(objectives.LeastSquares):
        def value(self, x):
            return super().value(x) - 9 * x @ x

        def gradient(self, x):
            return super().gradient(x) - 18 * x

    assert solved(problem_with(Bumpy(X, TARGETS))).bound is None


def watched(kind, *names):
    def watch(name):
        def method(self, *arguments):
            self.n_calls += 1
            return getattr(kind, name)(self, *arguments)

        return method

    return type("Watched", (kind,), {name: watch(name) for name in names} | {"n_calls": 0})


def test_an_override_that_changes_nothing_costs_no_method_and_no_penalty():
    ratings, distance = sparse.csr_array(X[:9] * (X[:9] > 0)), squared_distance(CENTRE)
    completion = problems.matrix_completion(ratings, 2).objective
    rows = constraints.Linear(np.eye(9)[:1], equals=0.5)
    cost = objectives.Linear(CENTRE.reshape(3, 3))
    for kind, names, build, method in [
        (sets.L2Ball, ["lmo"], lambda s: cg.Problem(distance, s, penalty=penalties.L1(1)), "auto"),
        (
            sets.Box,
            ["lmo"],
            lambda s: cg.Problem(distance, s, penalty=penalties.SquaredL2(1)),
            "fw",
        ),
        (sets.Simplex, ["lmo"], problem_with, "decomposition-invariant"),
        (sets.Product, ["lmo"], problem_with, "block-coordinate"),
        (sets.NuclearBall, ["lmo"], lambda s: cg.Problem(completion, s), "auto"),
        (
            sets.Spectrahedron,
            ["lmo"],
            lambda s: cg.Problem(cost, s, constraints=rows),
            "semidefinite",
        ),
        (objectives.Huber, ["value", "gradient"], problem_with, "saga"),
        (objectives.Quadratic, ["value"], problem_with, "fw-short"),
        (objectives.Composite, ["value"], problem_with, "auto"),
        (inner.Affine, ["value"], problem_with, "auto"),
        (penalties.L1, ["value"], problem_with, "auto"),
    ]:
        own = made(kind, watched(kind, *names))
        result, expected = (solved(build(each), method, max_iter=60) for each in (own, made(kind)))
        assert result.fun == pytest.approx(expected.fun, rel=1e-6), kind
        assert (result.status, result.bound is None) == (expected.status, expected.bound is None)
        assert own.n_calls


def test_a_wrapper_that_hands_on_all_but_its_lmo():
    class Nonnegative:
        def __getattr__(self, name):
            return getattr(sets.L1Ball(1), name)

        def lmo(self, g):
            return np.asarray(sets.L1Ball(1).lmo(np.minimum(g, 0)))

    x = cp.Variable(9, nonneg=True)
    optimum = minimum(cp.sum_squares(x - CENTRE) / 2, [cp.sum(x) <= 1])
    for domain in (Nonnegative(), sets.Product([Nonnegative()], [9])):
        assert_optimal(solved(cg.Problem(squared_distance(CENTRE, convex=True), domain)), optimum)


def test_shortcuts_that_contradict_the_main_methods_leave_no_certificate():
    class Inconsistent(objectives.Objective):
        shape, convex, value, gradient = (9,), True, staticmethod(half_square), staticmethod(slope)

        def linear_coefficients(self):
            return CENTRE

    class Larger(sets.ConvexSet):
        def lmo(self, g):
            return 2 * np.asarray(sets.Spectrahedron().lmo(g))

        def standard_form(self, shape):
            return cg.protocols.SemidefiniteForm(1.0)

    rows = constraints.Linear(np.eye(9)[:1], equals=0.5)
    program = cg.Problem(objectives.Linear(-np.eye(3)), Larger(), constraints=rows)
    for task, cause in (problem_with(Inconsistent()), "value"), (program, "standard_form"):
        with pytest.warns(cg.ConvergenceWarning, match=cause):
            result = solved(task)
        assert (result.status, result.bound) == ("stalled", None)
        assert result.fun == task.objective.value(result.x)


@pytest.mark.parametrize("kind", [kind for kind in ARGUMENTS if ARGUMENTS[kind]], ids=name_of)
def test_an_assigned_attribute_is_honoured_or_refused(kind):
    for name, (_, other) in ARGUMENTS[kind].items():
        part = made(kind)
        solved(task := problem_with(part))
        setattr(part, name, other)
        try:
            result = solved(task)
        except ValueError as error:
            refusal = str(error)
            assert f"reads {name} only when it is made" in refusal
            assert kind.__module__.startswith("condgrad.sets") <= (kind in UNSETTABLE)
            continue
        expected = solved(problem_with(made(kind, **{name: other})))
        assert result.fun == pytest.approx(expected.fun, rel=1e-9), name
        assert (result.bound or 0) == pytest.approx(expected.bound or 0, rel=1e-6), name


UNSETTABLE = sets.Polytope, sets.Matroid, sets.PartitionMatroid


def test_an_assigned_value_is_checked_and_an_array_may_be_changed_in_place():
    box = sets.Box(np.zeros(9), np.ones(9))
    solved(task := problem_with(box))
    box.upper[:] = 0.01
    assert solved(task).x.max() == 0.01
    box.lower = 1
    with pytest.raises(ValueError, match="lower is above upper"):
        solved(task)


@pytest.mark.parametrize("method", ["auto", "fw", "sag"])
def test_a_radius_may_grow_in_the_middle_of_a_run(method):
    def task_in(ball):
        return cg.Problem(objectives.LeastSquares(X, TARGETS), ball)

    def grow(iterate):
        ball.radius = 2.0 if iterate.n_iter else ball.radius

    ball, optimum = sets.L1Ball(0.1), solved(task_in(sets.L1Ball(2))).fun
    result = solved(task_in(ball), method, tol=1e-9, callback=grow)
    solver = cg.Solver(task_in(ball := sets.L1Ball(0.1)), method)
    solver.step(2)
    ball.radius = 2.0
    assert solver.certify().bound <= optimum
    solver.step(500)
    for found in (result, solver.certify()):
        assert found.bound <= optimum + 1e-9
        assert found.fun == pytest.approx(optimum, rel=0.01)


def careless(function):
    """Return a function that wrecks its arguments, and gives all its answers in the same arrays."""
    kept = {}

    def reused(answer, place=0):
        if isinstance(answer, tuple):
            return tuple(reused(each, at) for at, each in enumerate(answer))
        if not isinstance(answer, np.ndarray):
            return answer
        buffer = kept.setdefault((place, answer.shape), np.empty_like(answer))
        buffer[...] = answer
        return buffer

    def call(*arguments):
        answer = reused(function(*arguments))
        for each in arguments:
            if isinstance(array := getattr(each, "x", each), np.ndarray):
                array[...] = 7
        return answer

    return call


def own(base, wrap, **members):
    methods = {name: staticmethod(wrap(f)) if callable(f) else f for name, f in members.items()}
    return type("Own", (base,), methods)()


def ball_of_ones_own(wrap):
    ball = sets.L2Ball(1)
    names = "lmo", "violation", "project", "lmo_with_l1"
    return own(object, wrap, **{name: getattr(ball, name) for name in names})


def mean_square(x, rows):
    return np.mean((X[rows] @ x - TARGETS[rows]) ** 2) / 2


def mean_slope(x, rows):
    return (X[rows] @ x - TARGETS[rows]) @ X[rows] / len(rows)


def with_code(name, wrap):
    ball, distance = sets.L1Ball(1), squared_distance(CENTRE)
    plain = {"value": half_square, "gradient": slope, "shape": (9,)}
    hessians = {"hessian_block": lambda at, some, *_: np.diag(1 + 0 * at.x[some])}
    sampled = (lambda x, z: np.mean((x - z) ** 2), lambda x, z: x - z.mean(0), noise)
    ridge = penalties.SquaredL2(0.3)
    operator = LinearOperator((3, 9), wrap(X[:3].dot), wrap(X[:3].T.dot), dtype=float)
    cone = own(object, wrap, project=constraints.SecondOrderCone().project)
    worst = own(outer.Outer, wrap, value=np.max, subgradient=outer.Max().subgradient)
    losses = (lambda z, y: np.cosh(z - y), lambda z, y: np.sinh(z - y))
    curved = (lambda x: (X[:3] @ x + 1) ** 2, lambda x: 2 * (X[:3] @ x + 1)[:, None] * X[:3])
    objective, domain, more = {
        "function": (objectives.Function(wrap(half_square), wrap(slope), shape=9), ball, {}),
        "pair": (
            objectives.Function(
                wrap(lambda x: (half_square(x), slope(x))),
                True,
                shape=9,
                hessp=wrap(lambda x, v: v),
            ),
            ball,
            {},
        ),
        "sum": (
            objectives.FiniteSum(wrap(mean_square), wrap(mean_slope), n_samples=60, shape=9),
            ball,
            {},
        ),
        "expectation": (objectives.Expectation(*map(wrap, sampled), shape=9), ball, {}),
        "objective": (own(objectives.Objective, wrap, **plain, **hessians), ball, {}),
        "loss": (objectives.LinearModel(X, TARGETS, *map(wrap, losses), intercept=True), ball, {}),
        "set": (distance, ball_of_ones_own(wrap), {}),
        "projection": (distance, ball_of_ones_own(wrap), {"penalty": ridge}),
        "shrinking": (distance, ball_of_ones_own(wrap), {"penalty": penalties.L1(0.3)}),
        "block": (distance, sets.Product([ball_of_ones_own(wrap), sets.Simplex()], [5, 4]), {}),
        "penalty": (
            distance,
            ball,
            {"penalty": penalties.Penalty(wrap(ridge.value), wrap(lambda g: ridge.lmo(g, ball)))},
        ),
        "family": (
            distance,
            ball,
            {"constraints": constraints.Family(wrap(lambda at: (X[at], -np.inf, 0.2)), 60)},
        ),
        "operator": (distance, ball, {"constraints": constraints.Linear(operator, within=cone)}),
        "outer": (objectives.Composite(worst, inner.Affine(X[:6], 1)), ball, {}),
        "inner": (
            objectives.Composite(outer.Max(), inner.Function(*map(wrap, curved), shape=9, size=3)),
            ball,
            {},
        ),
    }[name]
    return cg.Problem(objective, domain, **more)


CODE = "function pair sum expectation objective loss set projection shrinking block penalty family"


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "auto") for name in f"{CODE} operator outer inner".split()]
    + [("sum", "saga"), ("sum", "sarah"), ("set", "pairwise"), ("block", "block-coordinate")],
)
def test_code_may_write_to_its_arguments_and_reuse_its_answers(name, method):
    found, expected = (
        cg.solve(with_code(name, wrap), method, tol=0, max_iter=12)
        for wrap in (careless, lambda function: function)
    )
    np.testing.assert_array_equal(found.x, expected.x)
    assert (found.fun, found.gap) == (expected.fun, expected.gap)


def test_a_method_of_ones_own_may_work_in_place():
    class InPlace(cg.methods.State):
        def step(self):
            gradient, size = self.oracle.gradient(self.x), 2 / (self.oracle.iteration + 2)
            gradient /= np.linalg.norm(gradient)
            self.x *= 1 - size
            self.x += size * self.oracle.lmo(gradient)

    class Scribbling(cg.gradients.Estimator):
        def estimate(self, oracle, x):
            x -= CENTRE
            return x

    whole = type("Whole", (cg.methods.Method,), {"name": "own", "init": staticmethod(InPlace)})()
    task = problem_with(sets.L1Ball(1))
    expected = cg.solve(task, "fw", tol=0, max_iter=20)
    for method in (whole, cg.FrankWolfe(gradient=Scribbling())):
        result = cg.solve(task, method, tol=0, max_iter=20)
        np.testing.assert_allclose(result.x, expected.x, atol=1e-14)
        np.testing.assert_allclose(result.history.gap, expected.history.gap, atol=1e-13)


@pytest.mark.parametrize("method", ["auto", "pairwise", "svrg", "multipliers"])
@pytest.mark.parametrize("name", ["simplex", "l2", "nuclear", "polytope"])
def test_an_objective_that_says_so_is_maximised(name, method):
    domain, shape, rows = SETS[name]
    hill = objectives.FiniteSum(
        lambda x, at: 5 - mean_square(x.ravel(), at),
        lambda x, at: -mean_slope(x.ravel(), at).reshape(shape),
        hessp=lambda x, v, at: -(X[at] @ v.ravel() @ X[at]).reshape(shape) / len(at),
        n_samples=60,
        shape=shape,
        convex=True,
    )
    hill.maximised, x = True, cp.Variable(shape)
    cap = constraints.Linear(np.eye(9)[:1], upper=0.01) if method == "multipliers" else None
    result = solved(cg.Problem(hill, domain, constraints=cap), method, tol=1e-4)
    capped = [flat(x)[0] <= 0.01] if cap else []
    optimum = 5 - minimum(cp.sum_squares(X @ flat(x) - TARGETS) / 120, rows(x) + capped)
    assert result.bound >= optimum - 1e-8
    assert result.fun == pytest.approx(optimum, rel=0.02 if method == "svrg" else 1e-3)


def test_a_convex_model_that_is_maximised_has_no_bound():
    model = objectives.LeastSquares(X, TARGETS)
    model.maximised = True
    result = solved(problem_with(model))
    assert (result.bound, result.fun > model.value(np.zeros(9))) == (None, True)


def test_a_large_run_under_a_time_limit_calls_its_user_on_the_users_thread():
    threads, target = set(), np.random.default_rng(0).normal(size=(800, 700))

    def both(x):
        threads.add(threading.current_thread())
        return np.sum((x - target) ** 2) / 2, x - target

    task = cg.Problem(objectives.Function(both, True, shape=target.shape), sets.Box(0, 1))
    assert task.structure.has_long_operations
    result = cg.solve(task, "fw", max_iter=3, time_limit=600)
    assert (result.n_iter, threads) == (3, {threading.current_thread()})


@pytest.mark.parametrize("size", [30, 100])
def test_a_hessian_product_is_never_asked_of_a_direction_that_is_not_finite(size):
    rows = np.random.default_rng(size % 100).normal(size=(20, size))

    def product(x, v):
        assert np.isfinite(v).all()
        return (rows @ v / np.cosh(np.minimum(abs(rows @ x), 600) / 2) ** 2) @ rows / 80

    loss = objectives.Function(
        lambda x: np.logaddexp(0, -rows @ x).mean(),
        lambda x: -np.exp(-np.logaddexp(0, rows @ x)) @ rows / 20,
        hessp=product,
        shape=size,
    )
    assert cg.solve(cg.Problem(loss, sets.Box(-10, 10)), max_iter=60).fun < 1e-6


@pytest.mark.parametrize("stop", [3, 500])
def test_a_sample_of_the_rows_may_lead_outside_the_domain_of_the_others(stop, rng):
    returns = 0.05 * rng.standard_t(3, (20_000, 12)) + 0.02

    def both(x, at=slice(None)):
        if (wealth := 1 + returns[at] @ x).min() <= 0:
            return np.inf, np.zeros(12)
        return -np.log(wealth).mean(), -(1 / wealth) @ returns[at] / len(wealth)

    growth = objectives.FiniteSum(both, True, n_samples=len(returns), shape=12, convex=True)
    result = cg.solve(cg.Problem(growth, sets.Box(-1, 1)), "multilevel", max_iter=stop)
    assert result.fun == both(result.x)[0] <= 0
    if stop > 3:
        polished = optimize.minimize(both, result.x, jac=True, bounds=[(-1, 1)] * 12)
        assert_optimal(result, polished.fun)


def test_a_method_assigned_later_counts_on_a_part_that_had_no_attributes():
    domain, target = cg.sets.Birkhoff(), np.eye(3)
    task = cg.Problem(cg.objectives.Quadratic(np.eye(9), -target), domain)
    domain.lmo = lambda g: target[::-1]  # which makes the set that one point
    np.testing.assert_allclose(cg.solve(task).x, target[::-1])
