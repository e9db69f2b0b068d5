"""Time limits and Ctrl-C, on a clock that ticks once whenever it is read."""

import itertools
import os
import signal
import threading

import numpy as np
import pytest
from scipy import optimize

import condgrad as cg
from condgrad import _plan, objectives, problems, sets
from condgrad._linalg import simplex
from condgrad._support import clock
from tests.persist.runs import FIRST_RUNS, RUNS, assert_same, graph, run


@pytest.fixture
def ticks(monkeypatch):
    """Make each reading of the clock take a hundredth of a second, and return the counter."""
    counter = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(counter) / 100)
    return counter


@pytest.mark.parametrize("limit", [0.3, 1.1, 4.0])
@pytest.mark.parametrize("name", FIRST_RUNS)
def test_a_run_cut_short_anywhere_is_sound_and_resumes_to_the_same_bits(name, limit, tmp_path):
    whole, counter = run(name), itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "now", lambda: next(counter) / 100)
        cut = run(name, time_limit=limit, checkpoint=tmp_path / "run")
    assert next(counter) <= 100 * (limit + 1)
    task = RUNS[name][0]()
    assert task.domain.contains(cut.x)
    if cut.bound is not None and not task.constraints:
        sign = -1 if task.objective.maximised else 1
        assert sign * cut.bound <= sign * whole.fun + 1e-12
    assert_same(run(name, checkpoint=tmp_path / "run"), whole)


def test_a_start_that_could_not_be_checked_says_so(ticks):
    slow = objectives.Function(lambda x: x @ x + 1, shape=500)
    result = cg.solve(cg.Problem(slow, sets.L1Ball(1)), time_limit=0.5)
    assert (result.status, result.fun, result.gap, result.bound) == ("time_limit", 1, np.inf, None)
    assert "unchecked" in result.message


def test_under_constraints_a_feasible_start_does_not_beat_progress():
    def interrupt(iterate):
        if iterate.n_iter == 100:
            raise KeyboardInterrupt

    task = problems.max_cut(graph(220, 0.05))
    result = cg.solve(task, "cgal", callback=interrupt)
    assert result.status == "interrupted"
    assert result.fun == pytest.approx(cg.solve(task).fun, rel=0.1)


def test_lazy_greedy_keeps_the_items_that_it_has_chosen(ticks):
    covers = np.kron(np.eye(30), np.ones((4, 1))) * np.repeat(np.linspace(2, 1, 30), 4)[:, None]
    utility = objectives.SetFunction(lambda items: covers[items].max(0, initial=0).sum(), 120)
    task = cg.Problem(utility, sets.UniformMatroid(30))
    start, whole = (cg.solve(task, "lazy-greedy", max_iter=n).fun for n in (0, 1))
    cut = cg.solve(task, "lazy-greedy", time_limit=3.0)
    assert (cut.status, cut.x.sum()) == ("time_limit", 30)
    assert start < cut.fun <= whole


@pytest.mark.parametrize(("n_rows", "upper"), [(40, 1), (40, 0.2), (2000, 0.3)])
def test_the_simplex_method_pauses_and_goes_on_to_the_optimum(n_rows, upper, rng, monkeypatch):
    returns, tail = rng.normal(0.001, 0.01, (n_rows, 30)), n_rows / 20
    task = problems.cvar_portfolio(returns, lower=-1, upper=upper)
    monkeypatch.setattr(simplex, "_PORTION", 1e3)
    result = cg.solve(task, max_iter=2000, callback=lambda at: not task.domain.contains(at.x))
    cost = np.r_[np.zeros(30), 1, np.full(n_rows, 1 / tail)]
    rows = np.c_[-returns, -np.ones(n_rows), -np.eye(n_rows)]
    bounds = [(-1, upper)] * 30 + [(None, None)] + [(0, None)] * n_rows
    total = [np.arange(len(cost)) < 30]
    optimum = optimize.linprog(cost, rows, np.zeros(n_rows), total, 1, bounds).fun
    assert (result.status, result.fun) == ("converged", pytest.approx(optimum, rel=1e-6))
    assert result.n_iter > 5


def test_a_detached_task_is_given_up_and_ends_at_its_next_poll(ticks):
    release, ended = threading.Event(), threading.Event()

    def task():
        try:
            release.wait()
            clock.poll()
        except clock.OutOfTime:
            ended.set()

    with clock.under(clock.Deadline(0.0, grace=0.0)) as deadline, pytest.raises(clock.OutOfTime):
        clock.detached(task)
    release.set()
    assert deadline.has_straggler
    assert ended.wait(60)


def test_a_long_linear_program_is_abandoned_and_solved_afresh_later(rng):
    rows, cost = rng.normal(size=(200, 400)), rng.normal(size=400)
    lmo = sets.Polytope(rows, np.ones(200), lower=-1, upper=1).warm_lmo()
    counter = itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "now", lambda: next(counter))
        patch.setattr(clock, "wait", lambda *_: type("Pending", (), {"done": ()}))
        with clock.under(clock.Deadline(-1.0, grace=0.0)), pytest.raises(clock.OutOfTime):
            lmo(cost)
    optimum = optimize.linprog(cost, rows, np.ones(200), bounds=(-1, 1)).fun
    assert cost @ lmo(cost) == pytest.approx(optimum)


def test_ctrl_c_within_a_compiled_kernel_returns_the_progress(rng, monkeypatch):
    # Interior-point steps could end before the signal arrives.
    monkeypatch.setattr(_plan, "TABLE", [r for r in _plan.TABLE if r.engine != "lp-interior-point"])
    returns = rng.normal(0.0005, 0.01, (250, 500))
    task, timers = problems.cvar_portfolio(returns, lower=-1), []

    def press_soon(iterate):
        if iterate.n_iter == 1:  # by when all is compiled, and the simplex method takes the time
            timers.append(threading.Timer(0.03, os.kill, [os.getpid(), signal.SIGINT]))
            timers[0].start()

    result = cg.solve(task, callback=press_soon)
    assert result.status == "interrupted"
    assert task.domain.contains(result.x)
    assert result.bound <= result.fun <= result.history.fun[0]


@pytest.mark.parametrize("method", ["auto", "fw"])
def test_a_run_cut_short_has_the_best_point_and_the_best_bound_of_all_its_checks(method):
    task, n_apart = RUNS["refined"][0](), 0
    for stop in range(4, 30):

        def interrupt(iterate, stop=stop):
            if iterate.n_iter == stop:
                raise KeyboardInterrupt

        result = cg.solve(task, method, tol=0, callback=interrupt)
        history = result.history[:-1]
        assert result.fun <= history.fun.min()
        assert result.bound >= (history.fun - history.gap).max() - 1e-15
        assert result.gap == pytest.approx(result.fun - result.bound)
        n_apart += history.fun.argmin() != (history.fun - history.gap).argmax()
    assert n_apart
