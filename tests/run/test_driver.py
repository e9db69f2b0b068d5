import dataclasses
import itertools
import time

import numpy as np
import pytest

import condgrad as cg
from condgrad import objectives, sets
from tests.reference import CENTRE, Diamond, problem, squared_distance

METHODS = ["corrective", "refined", "fw", "fw-armijo", "fw-backtracking", "away", "pairwise"]


@pytest.mark.parametrize("method", METHODS)
def test_history_runs_from_the_start_to_the_returned_point(method):
    task = problem("logistic", "l1")
    result = cg.solve(task, method, tol=0, max_iter=333)
    first, last = result.history[0], result.history[-1]
    assert (result.status, result.n_iter, result.success) == ("max_iter", 333, False)
    assert (first.n_iter, first.fun) == (0, pytest.approx(np.log(2)))
    assert (last.n_iter, last.fun, last.gap) == (333, result.fun, result.gap)
    g = task.objective.gradient(result.x)
    assert result.fun == task.objective.value(result.x)
    assert result.gap == pytest.approx(g @ result.x + 1.5 * np.abs(g).max(), abs=1e-15)


@pytest.mark.parametrize("method", METHODS)
def test_optimal_start_no_steps_and_integers(method):
    task = cg.Problem(squared_distance([3, 0]), sets.L1Ball(1))
    optimal = cg.solve(task, method, x0=[1, 0])
    assert (optimal.status, optimal.n_iter, optimal.gap) == ("converged", 0, 0)
    assert cg.solve(task, method, x0=[1, 0], tol=0, max_epochs=5).status == "max_epochs"
    start = np.array([0, 1])
    idle = cg.solve(task, method, x0=start, max_iter=0)
    assert (idle.status, idle.fun, len(idle.history)) == ("max_iter", 5, 1)
    np.testing.assert_allclose(cg.solve(task, method, x0=start).x, [1, 0], atol=1e-5)
    assert list(start) == [0, 1]


def test_an_objective_in_tiny_units_does_not_pass_at_once():
    tiny = objectives.Quadratic(1e-12 * np.eye(9), -1e-12 * CENTRE)
    for x0 in (None, np.ones(9)):
        result = cg.solve(cg.Problem(tiny, sets.L2Ball(10)), x0=x0)
        np.testing.assert_allclose(result.x, CENTRE, atol=1e-4)


def test_only_the_default_budget_warns():
    task = problem("squared", "l1")
    with pytest.warns(cg.ConvergenceWarning, match="max_iter=10000"):
        cg.solve(task, "fw", tol=1e-14)
    assert cg.solve(task, "fw", tol=1e-14, max_epochs=10_500).n_iter > 10_000


@pytest.mark.parametrize("method", ["corrective", "refined"])
def test_an_unreachable_tolerance_ends_early(method):
    smooth = problem("logistic", "l1").objective
    noise = np.random.default_rng(0)
    noisy = objectives.Function(
        smooth.value, lambda x: smooth.gradient(x) + 1e-9 * noise.random(9), shape=9
    )
    task = cg.Problem(noisy, sets.L1Ball(100))
    with pytest.warns(cg.ConvergenceWarning, match="no more progress"):
        result = cg.solve(task, method, tol=1e-15)
    assert result.status == "stalled"
    assert result.gap < 1e-6


def test_time_limit():
    slow = objectives.Function(lambda x: time.sleep(0.002) or x @ x, lambda x: 2 * x, shape=3)
    result = cg.solve(cg.Problem(slow, sets.Simplex()), "fw", tol=0, time_limit=0.05)
    assert result.status == "time_limit"
    assert result.fun == result.history.fun.min()


def test_callback_sees_every_step_and_can_stop():
    task, seen = problem("logistic", "l1"), []

    def watch(iterate):
        seen.append(iterate.n_iter)
        assert iterate.fun == task.objective.value(iterate.x)
        iterate.x[:] = np.nan  # its own copy
        return iterate.n_iter == 301

    result = cg.solve(task, "fw", tol=0, callback=watch)
    assert (result.status, seen) == ("stopped", list(range(302)))
    np.testing.assert_array_equal(result.x, cg.solve(task, "fw", tol=0, max_iter=301).x)


def failing_at(call, fault, function):
    calls = itertools.count()
    return lambda x: fault(x) if next(calls) == call else function(x)


@pytest.mark.parametrize("call", [0, 3, 6])
def test_ctrl_c_returns_the_best_point(call):
    def interrupt(x):
        raise KeyboardInterrupt

    smooth = squared_distance(CENTRE / 9)
    objective = objectives.Function(
        smooth.value, failing_at(call, interrupt, smooth.gradient), shape=9
    )
    result = cg.solve(cg.Problem(objective, sets.L1Ball(5)), "fw")
    assert result.status == "interrupted"
    assert result.fun == result.history.fun.min() == smooth.value(result.x)


@pytest.mark.parametrize("culprit", ["objective", "gradient", "LMO"])
def test_nan_names_the_oracle_and_the_iteration(culprit):
    smooth, domain = squared_distance(CENTRE), Diamond()
    oracles = {"objective": smooth.value, "gradient": smooth.gradient, "LMO": domain.lmo}
    sound = oracles[culprit]
    oracles[culprit] = failing_at(4, lambda x: sound(x) * np.nan, sound)
    domain.lmo = oracles["LMO"]
    objective = objectives.Function(oracles["objective"], oracles["gradient"], shape=9)
    with pytest.raises(cg.OracleError, match=f"{culprit} returned NaN at iteration [34]") as caught:
        cg.solve(cg.Problem(objective, domain), "fw", x0=np.zeros(9), tol=0)
    assert caught.value.result.fun < smooth.value(np.zeros(9))


def test_bad_starts_and_oracles_are_refused():
    task = problem("logistic", "l1")
    with pytest.raises(ValueError, match="x0 is infeasible"):
        cg.solve(task, x0=np.ones(9))
    with pytest.raises(ValueError, match=r"x0 has shape \(2,\)"):
        cg.solve(task, x0=[0, 0])
    with pytest.raises(ValueError, match="start is outside the set"):
        cg.solve(cg.Problem(squared_distance([9, 9]), Diamond()), x0=[5, 5])
    with pytest.raises(ValueError, match=r"gradient returned shape \(1,\) in place of \(2,\)"):
        cg.solve(cg.Problem(objectives.Function(sum, lambda x: x[:1], shape=2), sets.Simplex()))
    with pytest.raises(ValueError, match="max_iter must be a whole number"):
        cg.solve(task, max_iter=-1)


def test_a_gradient_written_into_one_buffer():
    buffer = np.empty(9)
    reusing = objectives.Function(
        squared_distance(CENTRE).value, lambda x: np.subtract(x, CENTRE, out=buffer), shape=9
    )
    result = cg.solve(cg.Problem(reusing, sets.L1Ball(50)), "corrective")
    np.testing.assert_allclose(result.x, CENTRE, atol=1e-5)


def test_bound_needs_convexity():
    for convex in (False, True):
        result = cg.solve(cg.Problem(squared_distance(CENTRE, convex=convex), sets.Simplex()))
        assert (result.bound is not None) == convex


def test_problem_is_immutable_and_result_is_readable(capsys):
    task = problem("logistic", "l1")
    with pytest.raises(dataclasses.FrozenInstanceError):
        task.domain = None
    text = repr(cg.solve(task, progress=True))
    assert "converged" in text
    assert len(text.splitlines()) < 10
    assert "corrective" in capsys.readouterr().err
