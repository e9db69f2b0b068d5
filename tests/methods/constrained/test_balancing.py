"""The default smoothing of the methods that sample their constraints."""

import numpy as np
import pytest
from scipy.optimize import linprog

import condgrad as cg

pytestmark = pytest.mark.parametrize("name", ["h-1sfw", "h-spider-fw"])

RNG = np.random.default_rng(5)
COST, ROWS, LIMITS = -RNG.random(12), RNG.random((300, 12)) ** 4, RNG.uniform(1, 2, 300)


def packing(cost_unit=1.0, row_units=1.0):
    rows = cg.constraints.Linear((ROWS.T * row_units).T, upper=LIMITS * row_units)
    return cg.Problem(cg.objectives.Linear(cost_unit * COST), cg.sets.Box(0, 1), constraints=rows)


def error(task, optimum, name, smoothing):
    method = cg.methods.get(name, smoothing=smoothing)
    results = (cg.solve(task, method, tol=0, max_epochs=60, seed=seed) for seed in range(3))
    return np.median([max(abs(each.fun / optimum - 1), each.infeasibility) for each in results])


def test_it_is_near_the_best_power_of_ten_on_a_linear_program(name):
    optimum = linprog(COST, ROWS, LIMITS, bounds=(0, 1)).fun
    best = min(error(packing(), optimum, name, 10.0**power) for power in range(-5, 0))
    assert error(packing(), optimum, name, None) < 3 * best


def test_it_is_near_the_best_power_of_ten_on_nearly_parallel_rows(name):
    task = cg.problems.random_sdp(8, 200)
    optimum = cg.solve(task, tol=1e-4).fun
    best = min(error(task, optimum, name, 10.0**power) for power in range(-6, -2))
    assert error(task, optimum, name, None) < 3 * best


def test_it_does_not_depend_on_units(name):
    rescaled = packing(2.0**20, 2.0 ** np.random.default_rng(0).integers(-20, 20, 300))
    ours, theirs = (
        cg.solve(task, name, tol=0, max_iter=300, seed=1).x for task in (packing(), rescaled)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_a_resumed_run_has_the_same_iterates(name, tmp_path):
    whole = cg.solve(packing(), name, tol=0, max_iter=300, seed=1)
    for n_steps in (3, 41, 150, 300):
        cut = cg.solve(packing(), name, tol=0, max_iter=n_steps, seed=1, checkpoint=tmp_path / "c")
    np.testing.assert_array_equal(cut.x, whole.x)


def test_its_probes_of_a_stream_are_counted(name):
    drawn = []

    def tangents(rng, size):  # together they describe the unit disc
        drawn.append(size)
        angles = rng.uniform(0, 2 * np.pi, size)
        return np.column_stack([np.cos(angles), np.sin(angles)]), -np.inf, 1.0

    stream = cg.constraints.Sampled(tangents, check_size=20)
    task = cg.Problem(cg.objectives.Linear([-3.0, -4.0]), cg.sets.Box(-2, 2), constraints=stream)
    figures = []
    for smoothing in (1.0, None):
        drawn.clear()
        method = cg.methods.get(name, smoothing=smoothing)
        result = cg.solve(task, method, tol=0, max_iter=255, seed=0)
        figures.append((sum(drawn), result.counts["constraint_rows"]))
    more_drawn, more_counted = np.diff(figures, axis=0)[0]
    assert more_counted >= more_drawn > 0
    assert result.fun == pytest.approx(-5, rel=0.1)


def test_rows_that_never_bind_leave_the_optimum_alone(name):
    rows = cg.constraints.Linear(ROWS, upper=100)
    task = cg.Problem(cg.objectives.Linear(COST), cg.sets.Box(0, 1), constraints=rows)
    np.testing.assert_allclose(cg.solve(task, name, tol=0, max_iter=500).x, 1, atol=1e-3)
