"""Constraints on complex variables, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import constraints, objectives, sets


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("method", ["interior-point", "factored-newton", "multipliers", "cgal"])
def test_a_hermitian_program(method, wrap, rng):
    C, M = gaussian(rng, 4, 4), gaussian(rng, 4, 4, 4)
    C, M[0] = C + C.conj().T, M[0] + M[0].conj().T
    A = M.mT.reshape(4, 16)
    b = A @ np.eye(4).ravel() / 4
    rows = constraints.Linear(wrap(A[:3]), equals=b[:3]), constraints.Linear(A[3:], upper=b[3].real)
    problem = cg.Problem(objectives.Linear(C), sets.Spectrahedron(), constraints=rows)
    result = cg.solve(problem, method, tol=1e-2 if method == "cgal" else 1e-5, max_iter=5000)

    X = cp.Variable((4, 4), hermitian=True)
    values = A @ cp.vec(X, order="C")
    given = [
        X >> 0,
        cp.real(cp.trace(X)) == 1,
        values[:3] == b[:3],
        cp.real(values[3]) <= b[3].real,
    ]
    best = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), given).solve("CLARABEL")
    assert result.success
    assert result.bound - 1e-6 <= best == pytest.approx(result.fun, abs=2 * result.gap + 1e-6)
    assert np.abs(A[:3] @ result.x.ravel() - b[:3]).max() <= 5 * result.infeasibility + 1e-12
    y = np.concatenate(result.multipliers)
    dual = C - np.tensordot(y.conj(), M, 1)
    proved = np.vdot(y, b).real + np.linalg.eigvalsh(dual + dual.conj().T)[0] / 2
    assert proved == pytest.approx(best, abs=3 * result.gap + 1e-6)


def test_complex_rows_make_a_real_linear_objective_complex(rng):
    signal, probes = gaussian(rng, 20), gaussian(rng, 120, 20)
    A = (probes[:, :, None] * probes[:, None].conj()).reshape(120, -1)
    rows = constraints.Linear(A, equals=np.abs(probes @ signal) ** 2)
    domain = sets.Spectrahedron(200, at_most=True)
    result = cg.solve(cg.Problem(objectives.Linear(np.eye(20)), domain, constraints=rows), tol=1e-6)
    np.testing.assert_allclose(result.x, np.outer(signal, signal.conj()), atol=1e-3)
    assert np.isrealobj(result.multipliers[0])


def test_the_least_vector_that_meets_complex_equations(rng):
    A, b = gaussian(rng, 3, 6), gaussian(rng, 3)
    square = objectives.Function(
        lambda x: np.vdot(x, x).real, lambda x: 2 * x, shape=6, convex=True, dtype=complex
    )
    problem = cg.Problem(square, sets.L2Ball(9), constraints=constraints.Linear(A, equals=b))
    np.testing.assert_allclose(cg.solve(problem, tol=1e-6).x, np.linalg.pinv(A) @ b, atol=1e-4)


def test_what_cannot_be_complex_says_so():
    real = objectives.Quadratic(np.eye(2))
    with pytest.raises(ValueError, match="variable is real"):
        cg.Problem(real, sets.L2Ball(1), constraints=constraints.Linear([[1j, 1]], equals=0))
    family = constraints.Family(lambda i: (np.ones((len(i), 2)), 0, 1), 3)
    with pytest.raises(ValueError, match=r"takes only constraints\.Linear"):
        cg.Problem(objectives.Linear([1j, 1]), sets.L2Ball(1), constraints=family)
    with pytest.raises(ValueError, match="A contains NaN"):
        constraints.Linear([[complex(0, np.nan)]], equals=0)
    with pytest.raises(ValueError, match="lower and upper must be real"):
        constraints.Linear([[1j]], lower=1j)
