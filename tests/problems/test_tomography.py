import functools
import itertools

import numpy as np
import pytest
from scipy.stats import unitary_group

import condgrad as cg
from condgrad import problems

PAULI = [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
STATES = [np.array(v) / np.linalg.norm(v) for v in ([1, 0], [0, 1], [1, 1], [1, 1j])]


def products(factors):
    return [functools.reduce(np.kron, pair) for pair in itertools.product(factors, repeat=2)]


def dense_measurements(kraus):
    """Return two-qubit probabilities from density matrices and projectors."""
    out = np.zeros((16, 9, 4))
    for i, state in enumerate(products(STATES)):
        density = sum(np.outer(k @ state, (k @ state).conj()) for k in kraus)
        for j, (a, b) in enumerate(itertools.product(np.array(PAULI[1:]), repeat=2)):
            for k, (s, t) in enumerate(itertools.product([1, -1], repeat=2)):
                out[i, j, k] = (
                    np.trace(np.kron(np.eye(2) + s * a, np.eye(2) + t * b) @ density).real / 4
                )
    return out


def test_the_pauli_structure_equals_dense_operators(rng):
    gate = unitary_group.rvs(4, random_state=rng)
    observed = problems.simulate_tomography(gate)
    np.testing.assert_allclose(observed, dense_measurements([gate]), atol=1e-12)
    x = 0.2 * rng.standard_normal((16, 4)).view(complex)
    kraus = np.einsum("ar,aij->rij", x, products(np.array(PAULI)))
    leak = sum(k.conj().T @ k for k in kraus) - np.eye(4)
    expected = np.sum((dense_measurements(kraus) - observed) ** 2) / 2 + 0.05 * np.sum(
        abs(leak) ** 2
    )
    objective = problems.process_tomography(observed, rank=2).objective
    assert objective.value(x) == pytest.approx(expected)
    assert cg.objectives.check_gradient(objective, x) < 1e-7
    overlap = sum(abs(np.trace(gate.conj().T @ k)) ** 2 for k in kraus) / (
        4 * np.sum(abs(kraus) ** 2)
    )
    assert problems.process_fidelity(x, gate) == pytest.approx(overlap)


@pytest.mark.parametrize("method", ["auto", "boosted", "alfcg", "corrective"])
def test_three_qubits_at_low_noise(method):
    gate = unitary_group.rvs(8, random_state=1)
    observed = problems.simulate_tomography(gate, noise=0.01)
    assert observed.size == 13_824
    result = cg.solve(problems.process_tomography(observed), method, tol=1e-3, max_iter=2000)
    assert problems.process_fidelity(result.x, gate) > 0.99


@pytest.mark.parametrize(
    "domain",
    [cg.sets.L1Ball(1), cg.sets.LpBall(1, 1.5), cg.sets.NuclearBall(1), cg.sets.Spectrahedron()],
    ids=str,
)
def test_complex_variables(domain, rng):
    centre = rng.standard_normal((3, 6)).view(complex)
    distance = cg.objectives.Function(
        lambda x: np.sum(abs(x - centre) ** 2) / 2,
        lambda x: x - centre,
        shape=(3, 3),
        dtype=complex,
    )
    result = cg.solve(cg.Problem(distance, domain), tol=1e-6)
    assert domain.contains(result.x)
    if hasattr(domain, "project"):
        assert result.fun == pytest.approx(distance.value(domain.project(centre)), rel=2e-6)
    with pytest.raises(ValueError, match="real points only"):
        cg.Problem(distance, cg.sets.Simplex())
