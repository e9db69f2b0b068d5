"""Bounds and membership where inner solves are inexact, or units are awkward."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special

import condgrad as cg
from condgrad import inner, objectives, outer, penalties, problems, sets
from condgrad._regression import softmax
from tests.reference import CENTRE, CLASSES, LABELS, TARGETS, X, minimum, squared_distance

pytestmark = pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")


@pytest.mark.parametrize("margin", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_multinomial_intercepts_with_rare_classes_and_large_margins(seed, margin):
    rng = np.random.default_rng(seed)
    rows, labels = margin * rng.normal(size=(120, 2)), np.r_[np.arange(6), rng.integers(0, 2, 114)]
    point = rng.normal(size=(6, 2))
    z = rows @ point.T
    shift = cp.Variable((1, 6))
    hinges = cp.max(z / margin + shift, axis=1) - (z / margin + shift)[np.arange(120), labels]
    minimum(cp.mean(hinges), [])
    z += margin * shift.value
    reached = np.mean(special.logsumexp(z, axis=1) - z[np.arange(120), labels])
    model = objectives.Multinomial(rows, labels, intercept=True)
    result = cg.solve(cg.Problem(model, sets.Box(point, point)))
    assert result.status == "converged"
    assert result.bound <= result.fun <= reached * (1 + 1e-9)


@pytest.mark.parametrize("error", [1e-6, 1e-2, 3.0])
@pytest.mark.parametrize("kind", ["Logistic", "LeastSquares", "Huber", "Multinomial"])
def test_an_intercept_that_is_off_is_paid_for(kind, error, monkeypatch):
    y = {"Logistic": LABELS, "Multinomial": CLASSES}.get(kind, TARGETS)
    model = getattr(objectives, kind)(X + 2, y, intercept=True)
    task = cg.Problem(model, sets.L1Ball(0.5))
    exact, best = cg.solve(task, tol=1e-12), type(model._regression).best_intercept
    offset = error * (np.array([1.0, -1, 0]) if kind == "Multinomial" else 1.0)
    monkeypatch.setattr(
        type(model._regression), "best_intercept", lambda *given: best(*given) + offset
    )
    result = cg.solve(task, x0=exact.x, max_iter=0)
    assert result.bound <= exact.fun + 1e-14
    assert result.gap <= 100 * error


def test_multinomial_intercepts_that_are_not_solved_for_at_all(monkeypatch):
    task = cg.Problem(objectives.Multinomial(X + 5, CLASSES, intercept=True), sets.L2Ball(0.1))
    optimum = cg.solve(task, tol=1e-10).fun
    monkeypatch.setattr(softmax, "best_intercepts", lambda _, start, reach: start + np.r_[4, 0, -4])
    assert cg.solve(task, max_iter=5).bound <= optimum


@pytest.mark.parametrize("loss", ["squared", "huber"])
@pytest.mark.parametrize("seed", range(4))
def test_worst_group_with_an_intercept_and_a_constant_group(seed, loss):
    rng, groups = np.random.default_rng(seed), np.arange(30) % 3
    rows = rng.normal(size=(30, 3))
    y = rows @ rng.normal(size=3) + 2 * groups + 0.3 * rng.normal(size=30)
    rows[groups == 0] = 1
    x = cp.Variable(3, nonneg=True)
    terms = (cp.square if loss == "squared" else cp.huber)(rows @ x + cp.Variable() - y) / 2
    optimum = minimum(cp.maximum(*(cp.mean(terms[k::3]) for k in range(3))), [cp.sum(x) == 1])
    result = cg.solve(problems.worst_group(rows, y, groups, sets.Simplex(), loss, intercept=True))
    assert result.bound <= optimum * (1 + 1e-8)
    assert result.fun == pytest.approx(optimum, rel=1e-4)


def test_a_maximum_over_a_large_ball_counts_the_lanczos_error(rng):
    slope = rng.normal(size=(210, 210))
    rows = inner.Affine(np.tile(slope.ravel(), (2, 1)), [0, -1], shape=slope.shape)
    task = cg.Problem(objectives.Composite(outer.Max(), rows), sets.NuclearBall(1))
    assert cg.solve(task, max_iter=3).bound <= -np.linalg.norm(slope, 2)


def random_polytope(seed, bounds):
    """Return rows and bounds of unit size, whose set is bounded and holds the origin."""
    rng = np.random.default_rng(seed)
    A = np.vstack([rng.normal(size=(5, 4)) * (rng.random((5, 4)) < 0.7), rng.normal(size=(4, 4))])
    A = np.vstack([A, -A[5:].sum(axis=0)])
    return A, rng.uniform(0.1, 1, 10), {"tight": 0.5, "loose": 1e12, "none": np.inf}[bounds]


@pytest.mark.parametrize("bounds", ["tight", "loose", "none"])
@pytest.mark.parametrize("spread", [0, 6, 25])
@pytest.mark.parametrize("seed", range(5))
def test_a_polytope_in_any_units(seed, spread, bounds):
    A, b, reach = random_polytope(seed, bounds)
    rng = np.random.default_rng(seed)
    cost, (rows, columns) = (
        rng.normal(size=4),
        (10 ** rng.uniform(-spread, spread, n) for n in A.shape),
    )
    optimum = optimize.linprog(cost, A, b, bounds=(-reach, reach)).fun
    ends = {"lower": -reach * columns, "upper": reach * columns}
    domain = sets.Polytope(rows[:, None] * A / columns, rows * b, **ends)
    for whole in (domain, sets.Product([domain], [4])):
        result = cg.solve(cg.Problem(objectives.Linear(cost / columns), whole))
        assert result.status == "converged"
        assert result.bound == pytest.approx(optimum, rel=1e-9)
        assert (A @ (result.x / columns) <= b + 1e-10).all()


def test_a_cost_below_the_tolerance_of_highs_enters_the_gap():
    domain = sets.Polytope([[1, 1, 1]], [3], lower=0, upper=1)
    task = cg.Problem(objectives.Linear([1, -1e-15, -1e-15]), domain)
    assert cg.solve(task, tol=0, max_iter=1).bound <= -2e-15


@pytest.mark.parametrize("unit", [1e-12, 1, 1e25])
def test_empty_and_unbounded_polytopes_are_named_in_any_units(unit):
    with pytest.raises(ValueError, match="the set is empty: no point"):
        sets.Polytope([[1, 1], [-1, -1]], [unit, -1.001 * unit])
    with pytest.raises(ValueError, match="the set is empty: variable 1"):
        sets.Polytope([[1, 1]], [unit], lower=[0, unit], upper=[unit, 0])
    with pytest.raises(ValueError, match="the set is unbounded"):
        sets.Polytope([[1, -1]], [unit], lower=0).lmo([0.0, -1.0])


@pytest.mark.parametrize("strength", [1e-8, 1e-12, 1e-16, 1e-40, 1e-320])
@pytest.mark.parametrize(
    "domain",
    [
        sets.CappedSimplex(0.3),
        sets.KSparsePolytope(0.3, 3),
        sets.Simplex(),
        sets.ColumnL1Ball(1),
        sets.Spectrahedron(),
        sets.NuclearBall(1),
    ],
    ids=repr,
)
def test_a_weak_ridge_stays_in_the_set(domain, strength):
    for cost in (CENTRE.reshape(3, 3), np.round(CENTRE).reshape(3, 3)):  # the second has ties
        vertex = penalties.SquaredL2(strength).lmo(cost, domain)
        assert domain.violation(vertex) <= 1e-14
        assert np.vdot(cost, vertex) == pytest.approx(np.vdot(cost, domain.lmo(cost)), abs=1e-7)


class Leaky(sets.ConvexSet):
    """A ball whose LMO overshoots."""

    def lmo(self, g):
        return -1.01 * g / np.linalg.norm(g)

    def start(self, shape):
        return np.zeros(shape)

    def violation(self, x):
        return max(np.linalg.norm(x) - 1, 0)


def test_a_point_outside_the_set_is_caught_whatever_produced_it():
    objective = squared_distance([3, 4], convex=True)
    leaky = penalties.Penalty(lambda x: 0.0, Leaky().lmo)
    for task in (
        cg.Problem(objective, Leaky()),
        cg.Problem(objective, sets.L2Ball(1), penalty=leaky),
    ):
        result = cg.solve(task)
        assert (result.status, "outside the set" in result.message) == ("stalled", True)
        np.testing.assert_allclose(result.x, [0.6, 0.8], rtol=1e-6)
        assert np.linalg.norm(result.x) <= 1 + 1e-9


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_min_return_may_be_the_largest_that_is_possible(dtype):
    for seed, unit in itertools.product(range(6), [1e-4, 1, 1e4]):
        returns = (unit * np.random.default_rng(seed).normal(0.001, 0.01, (100, 5))).astype(dtype)
        means = returns.mean(axis=0)
        result = cg.solve(problems.cvar_portfolio(returns, min_return=means.max()))
        assert result.status == "converged"
        assert result.x[means.argmax()] == pytest.approx(1, abs=1e-4)
        with pytest.raises(ValueError, match="is impossible"):
            problems.cvar_portfolio(returns, min_return=means.max() + 1e-6 * unit)


def test_a_small_trace_bound_is_named_as_the_cause(tmp_path):
    (tmp_path / "file").write_text("1\n1\n2\n1\n0 1 1 1 -1\n1 1 1 2 0.5\n")
    with pytest.warns(UserWarning, match="trace bound 1.5"):
        result = cg.solve(cg.io.read_sdpa(tmp_path / "file", trace_bound=1.5))
    assert (result.status, "trace bound 1.5" in result.message) == ("infeasible", True)


class Endless(objectives.Objective):
    shape, n_samples = (3,), None
    value = gradient = sum


@pytest.mark.parametrize(
    "task",
    [
        cg.Problem(Endless(), sets.Simplex()),
        cg.Problem(objectives.Function(sum, shape=3), sets.Simplex()),
        cg.Problem(objectives.Function(sum, shape=3, dtype=complex), sets.L2Ball(1)),
        cg.Problem(
            objectives.Function(sum, shape=3),
            sets.Simplex(),
            constraints=cg.constraints.Linear(np.eye(3), upper=1),
        ),
    ],
)
def test_a_method_that_is_recommended_works(task):
    with pytest.raises(ValueError, match="saga needs") as refusal:
        cg.solve(task, "saga")
    advice = str(refusal.value).rpartition("; ")[2]
    if advice.endswith("would work"):
        assert cg.solve(task, advice.split("'")[1], tol=0, max_iter=2).n_iter == 2
    else:
        for name in cg.methods.names():
            with pytest.raises(ValueError, match=f"{name} needs"):
                cg.solve(task, name)
