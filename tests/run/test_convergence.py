"""Which test a run converges by: optima that are tiny or zero, and plateaus."""

import numpy as np
import pytest
from scipy import optimize

import condgrad as cg
from condgrad import inner, objectives, outer, sets
from tests.reference import CENTRE, TARGETS, X, squared_distance


@pytest.mark.parametrize("radius", [100, 300, 1500])
@pytest.mark.parametrize("ball", [sets.L2Ball, sets.L1Ball, sets.MaxNormBall])
def test_a_tiny_optimum_is_met_in_relative_terms(ball, radius):
    margins = X[:, :4] @ CENTRE[:4]
    is_clear = np.abs(margins) > 0.3
    model = objectives.Logistic(X[is_clear, :4], margins[is_clear] > 0)
    result = cg.solve(cg.Problem(model, ball(radius)))
    assert result.status == "converged"
    assert 0 < result.fun < 1e-4
    assert result.gap <= 1e-6 * result.fun
    assert "relative to the objective" in result.message


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6, 1e12])
@pytest.mark.parametrize("domain", [sets.Simplex(), sets.L1Ball(3), sets.L2Ball(2)], ids=repr)
def test_an_optimum_of_zero_converges_in_any_units(domain, unit):
    rows = unit * X
    y = rows.mean(axis=1)  # at the simplex's start already
    own = objectives.Function(
        lambda x: np.mean((rows @ x - y) ** 2) / 2,
        lambda x: (rows @ x - y) @ rows / 60,
        shape=9,
        convex=True,
    )
    for objective in (objectives.LeastSquares(rows, y), own):
        result = cg.solve(cg.Problem(objective, domain))
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, 1 / 9, rtol=1e-6)


def test_the_rounding_level_is_named():
    model = objectives.LeastSquares(X, np.full(60, 1e9 / 7), intercept=True)
    result = cg.solve(cg.Problem(model, sets.Box(0, 1e6)))
    assert (result.status, result.fun) == ("converged", pytest.approx(0, abs=1e-14))
    assert "rounding level" in result.message or result.gap <= 1e-6 * result.fun


def test_rounding_in_one_entry_hides_no_error_in_another():
    scales = np.array([1e16, 1.0])
    objective = objectives.Quadratic(np.diag(scales), -scales * [1 / 3, 0.5], constant=1e16 / 18)
    task = cg.Problem(objective, sets.Box(-1, 1))
    assert not cg.solve(task, "fw-armijo", x0=[1 / 3, 0.4], tol=1e-9, max_iter=0).success


def test_a_kink_is_not_taken_for_rounding():
    kinked = objectives.Function(
        lambda x: 5 * abs(x[0] - x[1]) + x.sum(),
        lambda x: 1 + np.copysign(5, x[0] - x[1]) * np.array([1, -1]),
        shape=2,
        convex=True,
    )
    with pytest.warns(cg.ConvergenceWarning):
        assert not cg.solve(cg.Problem(kinked, sets.Box(0, 1)), "fw-armijo", x0=[0.5, 0.5]).success


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("solution", [np.full(9, 1 / 9), CENTRE**2 / (CENTRE @ CENTRE)])
def test_a_norm_that_vanishes(p, solution):
    objective = objectives.Composite(outer.Norm(p), inner.Affine(X, -X @ solution))
    result = cg.solve(cg.Problem(objective, sets.Simplex()))
    assert result.status == "converged"
    assert result.bound <= 1e-14
    np.testing.assert_allclose(result.x, solution, atol=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_start_that_fits_exactly_under_groups_or_constraints(unit):
    rows, y = unit * X, unit * X.mean(axis=1)
    equal = cg.constraints.Linear([np.eye(9)[0] - np.eye(9)[1]], equals=0)
    for task in (
        cg.problems.worst_group(rows, y, np.arange(60) % 2, sets.Simplex()),
        cg.Problem(objectives.LeastSquares(rows, y), sets.Simplex(), constraints=equal),
    ):
        result = cg.solve(task, max_iter=1000)
        assert result.status == "converged"
        np.testing.assert_allclose(result.x, 1 / 9)


def test_a_slow_method_settles_for_the_absolute_test_at_once():
    result = cg.solve(cg.Problem(squared_distance(CENTRE / 10), sets.L1Ball(2)), "pairwise")
    assert "met tol=1e-06 in absolute terms" in result.message
    assert result.history.gap[-2] > 1e-6 * min(result.history.gap[0], 1) >= result.gap


def test_a_budget_that_ends_while_going_on_takes_nothing_away():
    task = cg.Problem(squared_distance(CENTRE / 10, convex=True), sets.L2Ball(2))
    gaps = cg.solve(task, tol=0, max_iter=40).history
    first = gaps.n_iter[gaps.gap <= 1e-6 * min(gaps.gap[0], 1)][0]
    assert all(cg.solve(task, max_iter=first + extra).success for extra in range(4))


def own_welsch(y):
    return objectives.Function(
        lambda x: np.mean(1 - np.exp(-((X @ x - y) ** 2))),
        lambda x: 2 * (np.exp(-((X @ x - y) ** 2)) * (X @ x - y)) @ X / 60,
        shape=9,
    )


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "fw", "fw-backtracking"])
@pytest.mark.parametrize(
    "build",
    [own_welsch, lambda y: objectives.Welsch(X, y), lambda y: objectives.GemanMcClure(X, y)],
)
def test_a_faded_gradient_is_no_convergence(build, method):
    result = cg.solve(cg.Problem(build(X @ CENTRE * 1e7), sets.L1Ball(1e8)), method, max_iter=200)
    assert not result.success or result.fun < 0.999
    assert result.n_iter > 0


@pytest.mark.parametrize("penalty", [None, cg.penalties.SquaredL2(1e-9)])
def test_a_plateau_is_named(penalty):
    task = cg.Problem(objectives.Welsch(X, np.full(60, 1e4)), sets.L1Ball(1), penalty=penalty)
    with pytest.warns(cg.ConvergenceWarning, match="flat around this point"):
        assert cg.solve(task).status == "stalled"


def test_a_start_in_a_hollow_converges_at_once():
    model = objectives.Welsch(X, TARGETS)
    start = optimize.minimize(model.value, np.zeros(9), jac=model.gradient, tol=1e-10).x
    result = cg.solve(cg.Problem(model, sets.L2Ball(50)), x0=start, tol=1e-4)
    assert (result.status, result.n_iter) == ("converged", 0)
