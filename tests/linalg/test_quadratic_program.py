import cvxpy as cp
import numpy as np
import pytest

from condgrad._linalg.lbfgs import CurvatureMemory
from condgrad._linalg.quadratic_program import HessianOperator, StepRegion, minimise_quadratic
from tests.reference import minimum


@pytest.mark.parametrize("seed", range(40))
def test_both_solvers_agree_with_a_conic_one(seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((rng.integers(3, 30), 15))
    hessian, gradient = root.T @ root, 5 * rng.standard_normal(15)
    lower, upper = rng.random((2, 15)) * (rng.random((2, 15)) < rng.random()) * [[-1], [1]]
    spend_all = seed % 2 == 0
    cost, slack = rng.integers(-1, 2, 15).astype(float), 0.0 if seed % 4 < 3 else 0.3
    region = StepRegion(lower, upper, cost, slack, spend_all)
    d = cp.Variable(15)
    budget = cost @ d == slack if spend_all else cost @ d <= slack
    best = minimum(gradient @ d + cp.sum_squares(root @ d) / 2, [d >= lower, d <= upper, budget])
    for form, error in ((hessian, 1e-6), (HessianOperator(hessian.diagonal(), hessian.dot), 1e-3)):
        d.value = step = minimise_quadratic(form, gradient, region, 1e-6)
        assert ((lower <= step) & (step <= upper)).all()
        assert budget.violation() < 1e-9
        assert gradient @ step + step @ hessian @ step / 2 == pytest.approx(best, abs=error)


def test_compact_memory_equals_the_bfgs_recursion(rng):
    root = rng.standard_normal((9, 6))
    pairs = [(step, root.T @ root @ step) for step in rng.standard_normal((5, 6))]
    memory = CurvatureMemory(6, 3)
    for pair in pairs:
        memory.add(*pair)

    def recursion(scale):
        estimate = scale * np.eye(6)
        for s, y in pairs[-3:]:
            pushed = estimate @ s
            estimate += np.outer(y, y) / (y @ s) - np.outer(pushed, pushed) / (s @ pushed)
        return estimate

    s, y = pairs[-1]
    np.testing.assert_allclose(
        memory.solve(s + 1), np.linalg.solve(recursion(y @ y / (s @ y)), s + 1)
    )
