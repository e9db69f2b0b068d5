"""Stepping by hand, and a whole method written with public names."""

import numpy as np
import pytest

import condgrad as cg
from tests.persist.runs import RUNS, graph, run
from tests.reference import optimum, problem


@pytest.mark.parametrize("name", [name for name in RUNS if name != "drawn answer"])
def test_stepping_and_certifying_by_hand_gives_the_iterates_of_solve(name):
    build, method, n_steps = RUNS[name]
    seen = {}
    run(name, callback=lambda at: seen.update({at.n_iter: at.x}))
    watched, left_alone = (
        cg.Solver(build(), method, tol=0, max_iter=n_steps, seed=1) for _ in "ab"
    )
    for stop in (1, max(seen) // 2, max(seen)):
        for solver in (watched, left_alone):
            while solver.n_iter < stop:
                solver.step(stop - solver.n_iter)
        np.testing.assert_array_equal(watched.x, left_alone.x)
        if watched.certify().intercept is None:
            np.testing.assert_array_equal(watched.x, seen[watched.n_iter])


def test_a_certificate_has_the_sign_of_the_problem():
    task = cg.problems.max_cut(graph(12, 0.6))
    solver = cg.Solver(task)
    while solver.certify().gap > 1e-3:
        solver.step(5)
    found = solver.certify()
    assert found.fun == pytest.approx(task.objective.value(found.x))
    assert found.bound == pytest.approx(cg.solve(task).fun, rel=2e-3)
    assert (solver.method.name, solver.ending) == ("semidefinite", None)


def test_a_method_that_has_completed_takes_no_more_steps():
    solver = cg.Solver(
        cg.problems.facility_location(graph(40, 0.2), 5), "greedy-one-sample", max_iter=7
    )
    solver.step(100)
    solver.step()
    assert (solver.n_iter, solver.ending) == (7, "completed")


class Averaging(cg.methods.Method):
    """Frank-Wolfe on a running mean of the gradients."""

    name = "averaging"

    def init(self, oracle, x):
        return AveragingState(oracle, x)

    def default_budget(self, problem):
        return 2000, None


class AveragingState(cg.methods.State):
    mean = 0.0

    def step(self):
        size = 2 / (self.oracle.iteration + 2)
        self.mean = (1 - size) * self.mean + size * self.oracle.gradient(self.x)
        self.x = self.x + size * (self.oracle.lmo(self.mean) - self.x)


def test_an_own_method_is_run_certified_compared_and_resumed(tmp_path):
    task, path = problem("logistic", "l2"), tmp_path / "run"
    result = cg.solve(task, Averaging(), tol=1e-4)
    assert (result.status, result.method) == ("converged", "averaging")
    assert result.bound <= optimum("logistic", "l2") <= result.fun + 1e-9
    assert set(cg.compare(task, [Averaging(), "fw"], max_iter=5).results) == {"averaging", "fw"}
    cg.solve(task, Averaging(), tol=1e-4, max_iter=7, checkpoint=path)
    np.testing.assert_array_equal(
        cg.solve(task, Averaging(), tol=1e-4, checkpoint=path).x, result.x
    )
