from threading import current_thread

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import condgrad as cg
from condgrad._support import threads
from tests.reference import CLASSES, LABELS, X

THIN = sparse.csr_array(X * (np.abs(X) > 1))
TASKS = {
    "dense": lambda: cg.Problem(cg.objectives.Logistic(X, LABELS), cg.sets.L1Ball(2)),
    "sparse": lambda: cg.Problem(
        cg.objectives.Logistic(THIN, LABELS, intercept=True), cg.sets.L1Ball(2)
    ),
    "classes": lambda: cg.Problem(
        cg.objectives.Multinomial(THIN.astype(np.float32), CLASSES), cg.sets.NuclearBall(2)
    ),
    "completion": lambda: cg.problems.matrix_completion(THIN, 10),
    "k-means": lambda: cg.problems.kmeans(X, 3),
}


@pytest.mark.parametrize("name", TASKS)
def test_results_do_not_depend_on_the_thread_count(name, monkeypatch):
    whole = cg.solve(TASKS[name]())
    blocks = threads.blocks
    monkeypatch.setattr(threads, "_LEAST_WORK", 20)
    monkeypatch.setattr(
        threads, "blocks", lambda starts, width=1, overhead=0: blocks(starts, width)
    )
    answers = []
    for count in (1, 2):
        with threadpool_limits(count):
            before = threadpool_info()
            answers.append(cg.solve(TASKS[name]()))
            assert threadpool_info() == before
    np.testing.assert_array_equal(answers[0].x, answers[1].x)
    assert abs(answers[0].fun - whole.fun) <= answers[0].gap + whole.gap + 1e-15


def test_a_blas_built_without_threads_sets_no_limit(monkeypatch):
    libraries = [
        {"num_threads": 2, "threading_layer": "pthreads"},
        {"num_threads": 1, "threading_layer": "disabled"},
    ]
    monkeypatch.setattr(threads._blas(), "info", lambda: libraries)
    with threads.in_charge():
        names = threads.mapped(lambda _: current_thread().name, [slice(0, 1), slice(1, 2)])
        assert all(name.startswith("condgrad") for name in names)
