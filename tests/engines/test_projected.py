"""Large polytopes that have a projection."""

import cvxpy as cp
import numpy as np
import pytest

import condgrad as cg
from condgrad import objectives, penalties, sets
from tests.reference import minimum

RNG = np.random.default_rng(0)
COSTS = {
    "random": RNG.random((24, 24)),
    "tied": RNG.integers(3, size=(24, 24)) * 1.0,
    "offset": RNG.random((24, 24)) + 1e4 * RNG.random((24, 1)),
    "rank one": np.outer(*RNG.normal(size=(2, 24))),
}


@pytest.mark.parametrize("scale", [1e-6, 1, 1e3, 1e9])
@pytest.mark.parametrize("name", COSTS)
def test_the_projection_onto_birkhoff_meets_the_optimality_conditions(name, scale):
    point, domain = scale * COSTS[name], sets.Birkhoff()
    nearest = domain.project(point)
    assert domain.violation(nearest) < 1e-12
    gradient = nearest - point
    gap = np.vdot(gradient, nearest - np.asarray(domain.lmo(gradient)))
    assert gap <= 1e-12 * np.abs(gradient).max() * 24


@pytest.mark.parametrize("weight", [1, 0.01])
@pytest.mark.parametrize("name", ["random", "tied"])
def test_regularised_transport_takes_a_few_steps(name, weight):
    costs, x = COSTS[name], cp.Variable((24, 24), nonneg=True)
    sums = [cp.sum(x, axis=0) == 1, cp.sum(x, axis=1) == 1]
    best = minimum(cp.sum(cp.multiply(costs, x)) + weight * cp.sum_squares(x) / 2, sums)
    own = objectives.Function(
        lambda x: (np.vdot(costs + weight * x / 2, x), costs + weight * x), True, shape=(24, 24)
    )
    penalised = {"penalty": penalties.SquaredL2(weight)}
    for task in (
        cg.Problem(own, sets.Birkhoff()),
        cg.Problem(objectives.Linear(costs), sets.Birkhoff(), **penalised),
    ):
        result = cg.solve(task)
        assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=1e-6))
        assert result.n_iter <= 4
        assert np.count_nonzero(result.x) < 250


def test_column_balls_end_with_exact_zeros():
    data, targets = RNG.normal(size=(50, 60)), RNG.normal(size=(50, 8))

    def both(x):
        residuals = data @ x - targets
        return np.sum(residuals**2) / 100, data.T @ residuals / 50

    result = cg.solve(
        cg.Problem(objectives.Function(both, True, shape=(60, 8)), sets.ColumnL1Ball(1))
    )
    columns = [
        cg.solve(cg.Problem(objectives.LeastSquares(data, y), sets.L1Ball(1))) for y in targets.T
    ]
    assert (result.status, result.fun) == (
        "converged",
        pytest.approx(sum(c.fun for c in columns), rel=2e-6),
    )
    np.testing.assert_array_equal(result.x.T != 0, [each.x != 0 for each in columns])
