"""Objectives that are infinite on part of the set."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import special

import condgrad as cg
from condgrad import objectives, problems, sets
from tests.persist.runs import assert_same
from tests.reference import CENTRE, SETS, X, minimum, minimum_over

SHARES = np.abs(CENTRE) / np.abs(CENTRE).sum()


def log_barrier(shape=(9,), sign=1):
    def fun(x):
        return -SHARES @ np.log(sign * x.ravel()) if (sign * x > 0).all() else np.inf

    def grad(x):
        assert (sign * x > 0).all()  # never asked for outside the domain
        return -SHARES.reshape(shape) / x

    return objectives.Function(fun, grad, shape=shape, convex=True)


@pytest.mark.parametrize("name", sorted(SETS.keys() - {"hull"}))
def test_a_barrier_is_solved_on_every_set_without_a_start(name):
    domain, shape, _ = SETS[name]
    best = minimum_over(name, lambda x: -SHARES @ cp.log(cp.vec(x, order="C")))
    result = cg.solve(cg.Problem(log_barrier(shape), domain))
    assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=2e-6))
    assert result.bound <= best + 1e-7


METHODS = """fw fw-armijo fw-backtracking fw-secant fw-momentum away pairwise blended-pairwise
blended decomposition-invariant alfcg boosted refined""".split()  # noqa: SIM905


@pytest.mark.parametrize("method", [*METHODS, cg.FrankWolfe(step=cg.steps.Exact())], ids=str)
def test_every_kind_of_step_backs_off(method):
    result = cg.solve(cg.Problem(log_barrier(), sets.Simplex()), method, max_iter=400)
    assert result.fun == pytest.approx(-SHARES @ np.log(SHARES), rel=0.02)


@pytest.mark.parametrize("method", ["sfw", "saga", "one-sample"])
def test_sampled_steps_back_off(method):
    def fun(x, rows):
        return -np.mean(np.log(x[rows % 3])) if (x > 0).all() else np.inf

    def grad(x, rows):
        return -np.bincount(rows % 3, minlength=3) / x / len(rows)

    task = cg.Problem(objectives.FiniteSum(fun, grad, n_samples=300, shape=3), sets.Simplex())
    assert cg.solve(task, method, max_epochs=30).fun == pytest.approx(np.log(3), rel=0.05)


def test_a_start_is_found_among_the_negative_and_the_definite():
    result = cg.solve(cg.Problem(log_barrier(sign=-1), sets.L1Ball(1)))
    np.testing.assert_allclose(result.x, -SHARES, atol=1e-5)

    def minus_log_det(x):
        values = np.linalg.eigvalsh(x + x.T) / 2
        return -np.log(values).sum() if values[0] > 0 else np.inf

    objective = objectives.Function(
        minus_log_det, lambda x: -2 * np.linalg.inv(x + x.T), shape=(8, 8)
    )
    for domain in (sets.NuclearBall(8), sets.Spectrahedron(8, at_most=True), sets.L2Ball(8**0.5)):
        np.testing.assert_allclose(cg.solve(cg.Problem(objective, domain)).x, np.eye(8), atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "fw", "pairwise"])
def test_a_finite_value_may_have_an_infinite_slope(method):
    def grad(x):
        with np.errstate(divide="ignore"):
            return np.log(x) + 3 * CENTRE + 1

    entropy = objectives.Function(lambda x: 3 * CENTRE @ x - special.entr(x).sum(), grad, shape=9)
    result = cg.solve(cg.Problem(entropy, sets.Simplex()), method, max_iter=500)
    np.testing.assert_allclose(result.x, special.softmax(-3 * CENTRE), atol=0.01)


def test_nan_stays_an_error_and_so_does_an_empty_domain():
    nan = objectives.Function(
        lambda x: x[0] if x[0] > 0.1 else np.nan, lambda x: np.eye(2)[0], shape=2
    )
    with pytest.raises(cg.OracleError, match="returned NaN"):
        cg.solve(cg.Problem(nan, sets.Simplex()))
    with pytest.raises(cg.OracleError, match=r"infinity at every point .* give x0"):
        cg.solve(cg.Problem(log_barrier(sign=-1), sets.Simplex()))
    with pytest.raises(cg.OracleError, match="returned infinity at iteration 0"):
        cg.solve(cg.Problem(log_barrier(), sets.Simplex()), x0=np.eye(9)[0])


def criterion_at(criterion, points, weights):
    information = (points.T * weights) @ points
    if criterion == "D":
        return -np.linalg.slogdet(information)[1]
    return np.trace(np.linalg.inv(information))


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_optimal_design_agrees_with_a_cone_solver(criterion):
    points, weights = X[:, :4] * [1, 3, 0.5, 1], cp.Variable(60, nonneg=True)
    information = points.T @ cp.diag(weights) @ points
    goal = -cp.log_det(information) if criterion == "D" else cp.tr_inv(information)
    best = minimum(goal, [cp.sum(weights) == 1])
    result = cg.solve(problems.optimal_design(points, criterion), tol=1e-8)
    assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=1e-6))
    assert result.fun == pytest.approx(criterion_at(criterion, points, result.x), rel=1e-12)
    assert np.count_nonzero(result.x) <= 10


def test_the_best_design_for_a_parabola_uses_the_ends_and_the_middle():
    years = np.linspace(1990, 2030, 401)  # in these units the columns are nearly parallel
    weights = cg.solve(problems.optimal_design(np.vander(years, 3)), tol=1e-9).x
    np.testing.assert_allclose(weights[[0, 200, 400]], 1 / 3, atol=1e-5)


@pytest.mark.parametrize("criterion", ["D", "A"])
@pytest.mark.parametrize("method", ["fw", "away", "decomposition-invariant"])
def test_rank_one_updates_give_the_true_figures_and_resume_exactly(criterion, method, tmp_path):
    task = problems.optimal_design(X, criterion)
    options = {"tol": 0, "max_iter": 90}
    solver = cg.Solver(task, method)
    solver.step(45)
    at, fresh = solver.state.oracle.evaluate(solver.x), task.objective.evaluation_at(solver.x)
    assert at.n_updates > 0
    assert at.value == pytest.approx(criterion_at(criterion, X, solver.x), rel=1e-11)
    np.testing.assert_allclose(at.gradient, fresh.gradient, rtol=1e-10)
    cg.solve(
        task, method, **options, checkpoint=tmp_path / "run", callback=lambda at: at.n_iter == 40
    )
    resumed = cg.solve(task, method, **options, checkpoint=tmp_path / "run")
    assert_same(resumed, cg.solve(task, method, **options))


@pytest.mark.parametrize("criterion", ["D", "A"])
def test_the_designs_hessian_is_the_gradients_derivative(criterion):
    points = np.random.default_rng(0).normal(size=(500, 3))
    objective, x = problems.optimal_design(points, criterion).objective, np.full(500, 0.002)
    for count in (7, 500):
        direction = np.cos(np.arange(500)) * (np.arange(500) < count)
        change = objective.gradient(x + 1e-7 * direction) - objective.gradient(x - 1e-7 * direction)
        hessian = objective.hessian_block(objective.evaluation_at(x), np.arange(count), 0, 1)
        product = hessian @ direction[:7] if count == 7 else hessian.product(direction)
        np.testing.assert_allclose(product, change[:count] / 2e-7, rtol=1e-5, atol=1e-5)


def test_a_design_needs_points_that_span_the_space():
    with pytest.raises(ValueError, match="span only 2 of their 3 dimensions"):
        problems.optimal_design(X[:, [0, 1, 0]])
    with pytest.raises(ValueError, match="span only 4 of their 9 dimensions"):
        problems.optimal_design(X[:4])
    with pytest.raises(ValueError, match="criterion"):
        problems.optimal_design(X, "E")
