"""Piecewise linear composites whose solution uses most of a polytope's variables."""

import cvxpy as cp
import numpy as np
import pytest

import condgrad as cg
from condgrad import inner, objectives, outer, problems, sets
from tests.reference import minimum


def assert_solves(task, best):
    result = cg.solve(task)
    assert (result.status, result.fun) == (
        "converged",
        pytest.approx(best, rel=1e-6, abs=1e-9 * abs(best) + 1e-12),
    )
    assert result.bound <= best + 1e-8 * abs(best)
    assert task.domain.contains(result.x)
    assert result.n_iter < 45


@pytest.mark.parametrize("unit", [1e-5, 1, 1e4])
@pytest.mark.parametrize("shape", [(300, 25), (40, 40), (25, 70)], ids=str)
@pytest.mark.parametrize("bounds", [(-1, 1, None), (-0.1, 0.3, 0.004), (0, 0.06, None)], ids=str)
def test_portfolios_of_any_shape_and_unit(shape, bounds, unit):
    (lower, upper, least), rng = bounds, np.random.default_rng(0)
    returns = 0.01 * (rng.standard_t(3, shape) + rng.standard_t(3, (shape[0], 1))) + 0.003
    returns[:, 1] = returns[:, 0]  # one asset twice
    x, level = cp.Variable(shape[1]), cp.Variable()
    rows = [cp.sum(x) == 1, x >= lower, x <= upper] + (
        [returns.mean(0) @ x >= least] if least else []
    )
    best = minimum(level + cp.mean(cp.pos(-returns @ x - level)) / 0.1, rows)
    options = {"lower": lower, "upper": upper, "min_return": least and unit * least}
    assert_solves(problems.cvar_portfolio(unit * returns, 0.9, **options), unit * best)


@pytest.mark.parametrize("name", ["max", "l1", "cvar"])
def test_other_pieces_over_other_rows(name):
    rng = np.random.default_rng(1)
    A, b, faces = rng.normal(size=(80, 30)), rng.normal(size=80), rng.normal(size=(12, 30))
    units, x, level = np.logspace(-3, 3, 30), cp.Variable(30), cp.Variable()
    risk, goal = {
        "max": (outer.Max(), cp.max(A @ x + b)),
        "l1": (outer.Norm(1), cp.norm1(A @ x + b)),
        "cvar": (outer.CVaR(0.5), level + cp.mean(cp.pos(A @ x + b - level)) / 0.5),
    }[name]
    best = minimum(goal, [faces[2:] @ x <= 0.3, faces[:2] @ x == 0.1, cp.abs(x) <= 0.5])
    faces, reach = faces * units, 0.5 / units
    domain = sets.Polytope(
        faces[2:], np.full(10, 0.3), A_eq=faces[:2], b_eq=[0.1, 0.1], lower=-reach, upper=reach
    )
    assert_solves(cg.Problem(objectives.Composite(risk, inner.Affine(A * units, b)), domain), best)


@pytest.mark.parametrize("reach", [1e3, 1e9, 1e15, np.inf])
@pytest.mark.parametrize("n_assets", [3, 30])
@pytest.mark.parametrize("case", ["both", "floor", "cap", "mixed", "return", "twice"])
def test_bounds_that_stand_for_none(case, n_assets, reach):
    returns = 0.01 * np.random.default_rng(n_assets).standard_t(4, (200, n_assets)) + 5e-4
    returns[:, 1] = returns[:, 0 if case == "twice" else 1]
    is_odd, least = np.arange(n_assets) % 2 == 1, returns.mean() + 1e-4
    lower = np.where(is_odd & (case == "mixed") | (case == "floor"), 0, -reach)
    upper = np.full(n_assets, 0.5 if case == "cap" else reach)
    x, level = cp.Variable(n_assets), cp.Variable()
    rows = [cp.sum(x) == 1, x >= np.maximum(lower, -50), x <= np.minimum(upper, 50)]
    rows += [returns.mean(0) @ x >= least] * (case == "return")
    best = minimum(level + cp.mean(cp.pos(-returns @ x - level)) / 0.1, rows)
    options = {"lower": lower, "upper": upper, "min_return": least if case == "return" else None}
    result = cg.solve(problems.cvar_portfolio(returns, 0.9, **options))
    assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=1e-6))
    assert result.bound <= best * (1 + 1e-7)
    assert result.x.sum() == pytest.approx(1, abs=1e-9)


def test_a_sure_gain_goes_as_far_as_the_bounds_allow():
    returns = 0.01 * np.random.default_rng(0).normal(size=(100, 4))
    returns[:, 0] = returns[:, 1] + 0.001
    result = cg.solve(problems.cvar_portfolio(returns, lower=-1e9, upper=1e9))
    assert (result.status, result.fun) == ("converged", pytest.approx(-1e6, rel=1e-5))
    assert result.x.sum() == pytest.approx(1, abs=1e-4)
    with pytest.warns(cg.ConvergenceWarning, match="unbounded"):
        result = cg.solve(problems.cvar_portfolio(returns, lower=-np.inf, upper=np.inf))
    assert result.ray.sum() == pytest.approx(0, abs=1e-9)
    assert outer.CVaR().value(-returns @ result.ray) < 0
