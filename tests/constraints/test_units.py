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


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("domain", [sets.Box(-1e9, 1e9), sets.L2Ball(1e9), sets.Box(0, 1e15)])
@pytest.mark.parametrize("sides", [(2, -1, 0), (1, 0, 0), (0, 0, 1)])
def test_a_point_far_out_in_a_loose_set_inflates_no_unit(form, domain, sides):
    """The rows sum to ``0 >= 1``, so every point misses one of them."""
    rows = FORMS[form](np.array([[1.0, -1, 0], [-1, 1, -1], [0, 0, 1]]), np.array(sides, float))
    task = cg.Problem(objectives.Linear([0, 0, 0]), domain, constraints=rows)
    for x in ([5e8, 5e8, 0], [5e8, 5e8, 1], [5e8 + 1, 5e8, 0]):
        assert cg.solve(task, x0=x, max_iter=0).infeasibility > 1e-2


def test_a_bound_of_the_set_gives_a_unit_to_rows_without_sides():
    rows = constraints.Linear([[1, -1, 0], [1, -1, 1]], equals=0)
    task = cg.Problem(objectives.Linear([0, 0, 0]), sets.Box([0, 0, 1], 1e9), constraints=rows)
    assert cg.solve(task, x0=[1e9, 1e9, 1], max_iter=0).infeasibility > 1e-2


@pytest.mark.parametrize("side", [0, -1])
def test_a_large_coefficient_does_not_drown_the_other_terms(side):
    rows = constraints.Linear([[1e14, 0, 0, 1]], upper=side)
    task = cg.Problem(objectives.Linear(np.eye(2)), sets.Spectrahedron(), constraints=rows)
    assert cg.solve(task, x0=np.diag([0.0, 1]), max_iter=0).infeasibility > 0.1


@pytest.mark.parametrize("others", [0, 1])
def test_a_side_that_is_zero_but_for_rounding(others):
    A, b = np.array([[1, 1, -1], [1, 1, 1]]), np.array([0.1 + 0.2 - 0.3, 0.6])
    rows = constraints.Linear(A[: 1 + others], equals=b[: 1 + others])
    task = cg.Problem(squared_distance([1, 2, 1]), sets.Box(-3, 3), constraints=rows)
    assert cg.solve(task).status == "converged"
