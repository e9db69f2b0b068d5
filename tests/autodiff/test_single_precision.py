"""A certificate from float32 holds for the same function in float64."""

import numpy as np
import pytest

import condgrad as cg
from condgrad import objectives, outer, sets

pytestmark = pytest.mark.xdist_group("autodiff")

RNG = np.random.default_rng(0)
X = RNG.standard_normal((200, 5)).astype(np.float32).astype(float)
T = np.round(64 * (X[:, 0] - X[:, 1] + RNG.standard_normal(200))) / 64
BALL = sets.L1Ball(1.5)

# Each is the mean squared residual. The last two lose digits, in the gradient and in the value.
FORMS = {
    "plain": lambda p, t: ((p - t) ** 2).mean(),
    "shifted": lambda p, t: (((p + 4096) - (t + 4096)) ** 2).mean(),
    "expanded": lambda p, t: ((p + 64) ** 2 - 2 * (p + 64) * (t + 64) + (t + 64) ** 2).mean(),
}


def tangent_bound(x):
    residuals = X @ x - T
    gradient = 2 * residuals @ X / len(X)
    return np.mean(residuals**2) - gradient @ x - BALL.radius * np.abs(gradient).max()


def squares(fw, form="plain"):
    rows, targets = fw.array(X, np.float32), fw.array(T, np.float32)
    ours = fw.ours.objective(lambda w: FORMS[form](rows @ w, targets), shape=5, convex=True)
    return cg.Problem(ours, BALL)


def test_the_default_tolerance_is_one_that_float32_can_meet(single):
    found = cg.solve(squares(single))
    assert found.status == "converged"
    assert "tol=0.0001" in found.message
    assert found.fun - 1e-4 * found.fun <= found.bound <= tangent_bound(found.x)


@pytest.mark.parametrize("form", FORMS)
def test_no_more_is_claimed_than_float32_can_show(single, form):
    problem = squares(single, form)
    with pytest.warns(cg.ConvergenceWarning, match="float64"):
        found = cg.solve(problem, tol=1e-10)
    assert found.status == "stalled"
    assert 1e-7 * found.fun < found.gap < 0.01
    solver = cg.Solver(problem, "pairwise")
    for _ in range(10):
        solver.step(4)
        assert solver.certify().bound <= tangent_bound(solver.x)
    assert found.bound <= tangent_bound(found.x)


def test_rounding_on_the_way_is_noticed(double):
    slopes = double.array(X[0])

    def fun(w):
        return double.cast(double.cast(slopes * w, "float32").sum(), "float64")

    found = cg.solve(cg.Problem(double.ours.objective(fun, shape=5, convex=True), BALL))
    assert 1e-8 < -BALL.radius * np.abs(X[0]).max() - found.bound < 1e-5


def test_a_composite_allows_for_rounding(single):
    rows, targets = single.array(X, np.float32), single.array(T, np.float32)
    ours = single.ours.inner_map(
        lambda w: ((rows @ w - targets) ** 2).reshape(4, 50).mean(1) / 2,
        shape=5,
        size=4,
        convex=True,
    )
    exact = cg.inner.GroupLosses(objectives.LeastSquares(X, T), np.arange(200) // 50)
    best = cg.solve(cg.Problem(objectives.Composite(outer.Max(), exact), BALL), tol=1e-10)
    found = cg.solve(cg.Problem(objectives.Composite(outer.Max(), ours), BALL))
    assert found.success
    assert best.fun - 1e-4 * best.fun <= found.bound <= best.fun - 1e-8
