import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import condgrad as cg
from condgrad import constraints, sets
from tests.reference import (
    OBJECTIVES,
    SETS,
    assert_inside,
    flat,
    minimum,
    problem,
    squared_distance,
)

A = np.random.default_rng(5).standard_normal((4, 9))


def kinds(inside):
    """Return constraints that hold at `inside`, each beside its form in CVXPY."""
    b = A @ inside
    cone = np.vstack([3 * np.linalg.norm(b[1:]) * inside / (inside @ inside), 2.9 * A[1:]])
    return {
        "point": (constraints.Linear(A, equals=b), lambda x: [A @ x == b]),
        "box": (
            constraints.Linear(sparse.csr_array(A), lower=b - 0.05, upper=b + 0.05),
            lambda x: [cp.abs(A @ x - b) <= 0.05],
        ),
        "operator": (constraints.Linear(aslinearoperator(A), upper=b), lambda x: [A @ x <= b]),
        "family": (
            constraints.Family(lambda rows: (A[rows], b[rows], np.inf), 4),
            lambda x: [A @ x >= b],
        ),
        "ball": (
            constraints.Linear(A, within=sets.L2Ball(1.1 * np.linalg.norm(b))),
            lambda x: [cp.norm2(A @ x) <= 1.1 * np.linalg.norm(b)],
        ),
        "cone": (
            constraints.Linear(cone, within=constraints.SecondOrderCone()),
            lambda x: [cp.norm2(cone[1:] @ x) <= cone[0] @ x],
        ),
    }


def constrained(objective, name, kind):
    domain, shape, inside_set = SETS[name]
    slopes = np.random.default_rng(1).standard_normal((30, *shape)) + 0.5
    constraint, as_cvxpy = kinds(np.mean([np.asarray(domain.lmo(g)).ravel() for g in slopes], 0))[
        kind
    ]
    x = cp.Variable(shape)
    best = minimum(OBJECTIVES[objective][2](x), inside_set(x) + as_cvxpy(flat(x)))
    return problem(objective, name, constraints=constraint), best


@pytest.mark.parametrize("kind", kinds(np.ones(9)))
@pytest.mark.parametrize(
    ("objective", "name"),
    [("logistic", "l1"), ("squared", "hull"), ("quadratic", "spectrahedron"), ("huber", "l3")],
)
def test_auto_agrees_with_a_conic_solver(objective, name, kind):
    task, best = constrained(objective, name, kind)
    result = cg.solve(task, tol=1e-5)
    assert (result.status, result.method) == ("converged", "multipliers")
    assert_inside(name, result.x)
    assert result.bound <= best + 1e-7
    assert abs(result.fun - best) <= result.gap + 1e-7


@pytest.mark.parametrize("kind", ["point", "operator", "family", "cone"])
@pytest.mark.parametrize("method", ["hcgm", "shcgm", "h-1sfw", "h-spider-fw", "cgal"])
def test_the_published_methods_approach_the_optimum(method, kind):
    task, best = constrained("squared", "l1", kind)
    result = cg.solve(task, method, tol=0, max_iter=2000)
    assert result.bound <= best + 1e-7
    assert result.fun == pytest.approx(best, rel=0.1)
    (rows,) = (getattr(block, "sample", block) for block in task.structure.blocks)
    demands = np.linalg.norm(rows.nearest(np.zeros(4))) or np.linalg.norm(rows.apply(result.x))
    assert np.linalg.norm(rows.excess(result.x)) < 0.2 * demands


@pytest.mark.parametrize("method", ["auto", "h-spider-fw"])
def test_an_endless_stream_of_constraints(method):
    def tangents(rng, size):  # together they describe the unit disc
        angles = rng.uniform(0, 2 * np.pi, size)
        return np.column_stack([np.cos(angles), np.sin(angles)]), -np.inf, 1.0

    task = cg.Problem(
        squared_distance([3, 4]), sets.Box(-2, 2), constraints=constraints.Sampled(tangents)
    )
    result = cg.solve(task, method, tol=0.9, max_iter=255 if method != "auto" else 3000)
    assert (result.status, result.estimated, result.bound) == ("max_iter", True, None)
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=0.25)


@pytest.mark.parametrize("method", ["auto", "cgal", "hcgm"])
@pytest.mark.parametrize("excess", [1e-5, 1.0])
def test_an_infeasible_problem_says_so(method, excess):
    beyond = constraints.Linear(np.eye(3).reshape(1, 9), lower=1 + excess)
    for objective in (cg.objectives.Linear(np.diag([1.0, 2, 3])), squared_distance(np.eye(3))):
        with pytest.warns(cg.ConvergenceWarning, match="looks infeasible"):
            result = cg.solve(
                cg.Problem(objective, sets.Spectrahedron(), constraints=beyond), method
            )
        assert result.status == "infeasible"


def test_contradictory_rows_are_found_out():
    rows = constraints.Linear(np.vstack([A, A[0] + A[1]]), equals=[0, 0, 0, 0, 0.01])
    with pytest.warns(cg.ConvergenceWarning, match="looks infeasible"):
        cg.solve(problem("squared", "l2", constraints=rows))


def test_a_row_in_tiny_units_is_not_ignored():
    rows = constraints.Linear([[1, 0], [0, 1e-9]], equals=[0.5, 0.5e-9])
    result = cg.solve(cg.Problem(squared_distance([0, 0]), sets.L2Ball(1), constraints=rows))
    np.testing.assert_allclose(result.x, 0.5, atol=2e-3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: constraints.Linear(A), "exactly one of"),
        (lambda: constraints.Linear(A, equals=[1, 2]), "4 rows"),
        (lambda: constraints.Linear(A, lower=1, upper=[2, 2, 0, 2]), "row 2 can never hold"),
        (
            lambda: problem("squared", "l1", constraints=constraints.Linear(A[:, :3], upper=0)),
            "3 columns",
        ),
        (
            lambda: cg.solve(constrained("squared", "l1", "box")[0], "fw"),
            "without constraints.*multipliers",
        ),
        (lambda: cg.solve(problem("squared", "l1"), "cgal"), "with constraints"),
    ],
)
def test_bad_constraints_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
