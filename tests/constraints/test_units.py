"""Each row is judged in its own units."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import condgrad as cg
from condgrad import constraints, objectives, sets
from tests.reference import squared_distance

FORMS = {
    "dense": lambda A, b: constraints.Linear(A, lower=b),
    "sparse": lambda A, b: constraints.Linear(sparse.csr_array(-A), upper=-b),
    "operator": lambda A, b: constraints.Linear(aslinearoperator(A), lower=b),
    "family": lambda A, b: constraints.Family(lambda rows: (A[rows], b[rows], np.inf), len(b)),
    "within": lambda A, b: constraints.Linear(A, within=sets.Box(b, 1e12)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("large", [5e3, 5e6])
def test_a_small_row_beside_a_large_one(form, large):
    rows, cost = FORMS[form](np.eye(2), np.array([large, 2])), objectives.Linear([1, 1])
    result = cg.solve(cg.Problem(cost, sets.Box(0, 2 * large), constraints=rows))
    assert result.status == "converged"
    assert (result.x >= 0.999 * np.array([large, 2])).all()
    impossible = cg.Problem(cost, sets.Box(0, [2 * large, 1]), constraints=rows)
    with pytest.warns(cg.ConvergenceWarning):
        assert not cg.solve(impossible).success


@pytest.mark.parametrize("form", FORMS)
def test_rescaling_rows_and_columns_leaves_the_infeasibility(form):
    A, b = np.array([[1.0, 0, 0], [0, 1, -1], [1, -1, 0]]), np.array([1, 0, 0.1])
    x = np.array([0.9, 0.2, 0.7])
    found = []
    for rows, columns in [(np.ones(3), np.ones(3)), ([1e6, 1e-6, 1], [1e5, 1e-5, 1e-5])]:
        rows, columns = np.array(rows), np.array(columns)
        limits = FORMS[form](rows[:, None] * A / columns, rows * b)
        task = cg.Problem(objectives.Linear(1 / columns), sets.Box(0, columns), constraints=limits)
        found.append(cg.solve(task, x0=x * columns, max_iter=0).infeasibility)
    assert found[0] == pytest.approx(found[1], rel=0.02)
    assert found[0] == pytest.approx(0.5 / np.hypot(0.2, 0.7), rel=0.3)


def test_many_rows_that_hold_do_not_hide_one_that_does_not():
    n = 20_000
    rows = constraints.Linear(sparse.eye_array(n), lower=1)
    task = cg.Problem(objectives.Linear(np.ones(n)), sets.Box(0, 2), constraints=rows)
    start = np.append(np.ones(n - 1), 0.9)
    assert cg.solve(task, x0=start, max_iter=0).infeasibility == pytest.approx(0.1)


def test_rows_whose_terms_all_vanish_at_the_optimum():
    rows = constraints.Linear(np.eye(3), lower=0)
    result = cg.solve(cg.Problem(squared_distance([-1, -2, -3]), sets.L2Ball(5), constraints=rows))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, 0, atol=1e-6)
