"""Linear models with a user's own loss, and Poisson regression."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, special
from sklearn.linear_model import PoissonRegressor

import condgrad as cg
from condgrad import objectives, sets
from tests.reference import LABELS, SETS, TARGETS, X, minimum, minimum_over

WEIGHTS = np.random.default_rng(0).integers(0, 4, 60)
COUNTS = np.random.default_rng(1).poisson(np.exp(1 + X[:, 0] / 2 - X[:, 3] / 2))
LOSSES = {
    "Logistic": (
        LABELS,
        lambda z, y: np.logaddexp(0, -y * z),
        lambda z, y: -y * special.expit(-y * z),
        lambda z, y: special.expit(z) * special.expit(-z),
    ),
    "LeastSquares": (TARGETS + 1e3, lambda z, y: (z - y) ** 2 / 2, np.subtract, lambda z, y: 1),
    "Huber": (
        30 * TARGETS,
        lambda z, y: special.huber(1, z - y),
        lambda z, y: np.clip(z - y, -1, 1),
        lambda z, y: np.abs(z - y) < 1,
    ),
}


@pytest.mark.parametrize("options", [{}, {"intercept": True, "sample_weight": WEIGHTS}])
@pytest.mark.parametrize("has_curvature", [False, True])
@pytest.mark.parametrize("domain", [sets.L1Ball(40), sets.L2Ball(1), SETS["group"][0]], ids=str)
@pytest.mark.parametrize("name", LOSSES)
def test_an_own_loss_agrees_with_its_built_in_twin(name, domain, has_curvature, options):
    y, *functions = LOSSES[name]
    data = sparse.csr_array(X) if has_curvature else X
    model = objectives.LinearModel(data, y, *functions[: 2 + has_curvature], convex=True, **options)
    twin = cg.solve(cg.Problem(getattr(objectives, name)(X, y, **options), domain), tol=1e-9)
    result = cg.solve(cg.Problem(model, domain))
    assert (result.status, result.method) == ("converged", twin.method)
    assert result.bound <= twin.fun * (1 + 1e-12) <= result.fun * (1 + 1e-9)
    assert result.n_iter <= 2 * twin.n_iter + 10


@pytest.mark.parametrize("method", ["saga", "alfcg-fs", "boosted-sag", "sega", "one-sample"])
def test_sampled_methods_take_the_twins_steps(method):
    own, twin = (
        objectives.LinearModel(X, *LOSSES["Logistic"], convex=True),
        objectives.Logistic(X, LABELS),
    )
    ours, theirs = (
        cg.solve(cg.Problem(m, sets.L2Ball(1)), method, max_iter=40) for m in (own, twin)
    )
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-7)


def test_only_a_loss_that_is_said_to_be_convex_gives_a_bound():
    model = objectives.LinearModel(
        X, TARGETS, lambda z, y: -np.cos(z - y), lambda z, y: np.sin(z - y)
    )
    result = cg.solve(cg.Problem(model, sets.L1Ball(2)))
    assert (result.status, result.bound, result.fun < 0) == ("converged", None, True)


@pytest.mark.parametrize("intercept", [False, True])
def test_a_loss_may_forbid_some_predictions(intercept):
    """Poisson counts whose mean is the prediction itself, which must be positive."""
    data, y = X if intercept else np.abs(X), COUNTS + 1
    model = objectives.LinearModel(
        data,
        y,
        lambda z, y: np.where(z > 0, z - y * np.log(z), np.inf),
        lambda z, y: 1 - y / z,
        convex=True,
        intercept=intercept,
    )
    x, offset = cp.Variable(9), cp.Variable() if intercept else 0
    z = data @ x + offset
    best = minimum(cp.mean(z - cp.multiply(y, cp.log(z))), [cp.norm1(x) <= 3])
    result = cg.solve(cg.Problem(model, sets.L1Ball(3)))
    assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=2e-6))
    assert result.bound <= best + 1e-8


def test_faulty_losses_are_named():
    with pytest.raises(TypeError, match="derivative must be a function"):
        objectives.LinearModel(X, TARGETS, np.subtract, None)
    for loss, derivative, intercept, message in [
        (lambda z, y: np.mean(z - y), np.subtract, False, "loss must return one number for each"),
        (lambda z, y: np.log(z - 1), np.subtract, False, "objective returned NaN"),
        (np.subtract, lambda z, y: 1 + 0 * z, True, "no minimum over the intercept"),
    ]:
        model = objectives.LinearModel(X, TARGETS, loss, derivative, intercept=intercept)
        with pytest.raises(cg.OracleError, match=message):
            cg.solve(cg.Problem(model, sets.L1Ball(1)))


@pytest.mark.parametrize("name", ["l1", "l2", "group", "polytope", "own"])
def test_poisson_reaches_the_optimum(name):
    best = minimum_over(name, lambda x: cp.mean(cp.exp(X @ x) - cp.multiply(COUNTS, X @ x)))
    result = cg.solve(cg.Problem(objectives.Poisson(X, COUNTS), SETS[name][0]))
    assert (result.status, result.fun) == ("converged", pytest.approx(best, abs=2e-6))
    assert result.bound <= best + 1e-8


@pytest.mark.parametrize(("unit", "scale"), [(1, 1), (1e3, 1), (1, 1e5)])
def test_poisson_in_a_loose_ball_is_the_usual_regression(unit, scale):
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(X, COUNTS, WEIGHTS)
    model = objectives.Poisson(unit * X, scale * COUNTS, sample_weight=WEIGHTS, intercept=True)
    result = cg.solve(cg.Problem(model, sets.L1Ball(100)), tol=1e-9)
    np.testing.assert_allclose(unit * result.x, peer.coef_, atol=1e-5)
    assert result.intercept == pytest.approx(peer.intercept_ + np.log(scale), abs=1e-5)


def test_poisson_backs_off_from_an_overflow():
    task = cg.Problem(objectives.Poisson(X, COUNTS), sets.L1Ball(1e3))
    assert np.isfinite(cg.solve(task, "fw", max_iter=30).fun)


def test_poisson_refuses_impossible_counts():
    with pytest.raises(ValueError, match="must not be negative"):
        objectives.Poisson(X, -COUNTS)
    with pytest.raises(ValueError, match="zero throughout"):
        objectives.Poisson(X, 0 * COUNTS, intercept=True)


def test_paths_and_groups_take_these_models():
    model = objectives.Poisson(X, COUNTS, intercept=True)
    path = cg.radius_path(model, folds=3)
    assert set(np.argsort(-np.abs(path.results[path.best].x))[:2]) == {0, 3}
    groups, x = np.arange(60) % 3, cp.Variable(9)
    losses = cp.exp(X @ x) - cp.multiply(COUNTS, X @ x)
    best = minimum(cp.maximum(*(cp.mean(losses[k::3]) for k in range(3))), [cp.norm1(x) <= 1])
    worst = objectives.Composite(
        cg.outer.Max(), cg.inner.GroupLosses(objectives.Poisson(X, COUNTS), groups)
    )
    result = cg.solve(cg.Problem(worst, sets.L1Ball(1)))
    assert result.bound - 1e-8 <= best <= result.fun + 1e-8 <= best + 1e-5
