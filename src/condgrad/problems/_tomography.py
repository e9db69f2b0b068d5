"""Quantum process tomography in the Pauli basis.

A process has Kraus operators ``K = sum over a of x[a] * P[a]``, where each ``P[a]`` is a tensor
product of I, X, Y and Z. Inputs, measurements and basis all factor over the qubits, so every map
here is one small matrix applied along each qubit's axis.
"""

import math
from functools import cached_property
from typing import cast

import numpy as np

from condgrad._core import Problem
from condgrad._support import checks
from condgrad._support.types import Array, ArrayLike, Point
from condgrad.objectives._base import SharedWork
from condgrad.protocols import Evaluation
from condgrad.sets import SpectralBall

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ROOT = math.sqrt(0.5)
_INPUTS = np.array([[1, 0], [0, 1], [_ROOT, _ROOT], [_ROOT, 1j * _ROOT]])
# For the settings X, Y and Z: the eigenvectors with outcomes +1 and -1.
_OUTCOMES = np.array(
    [[[_ROOT, _ROOT], [_ROOT, -_ROOT]], [[_ROOT, 1j * _ROOT], [_ROOT, -1j * _ROOT]], np.eye(2)]
)
_AMPLITUDES = np.einsum("sor,arc,ic->isoa", _OUTCOMES.conj(), _PAULIS, _INPUTS).reshape(24, 4)
_ENTRIES = _PAULIS.reshape(4, 4).T


def _on_each_qubit(matrix: Array, columns: Array, n_qubits: int) -> Array:
    """Return the `n_qubits`-fold Kronecker power of `matrix` times `columns`."""
    rank = columns.shape[1]
    for _ in range(n_qubits):
        columns = (matrix @ columns.reshape(matrix.shape[1], -1)).T
    return columns.reshape(rank, -1).T


def _by_qubit(sizes: tuple[int, ...], n_qubits: int) -> Array:
    """Return, for an array with axes of sizes ``size^n``, its positions in qubit-major order."""
    axes = np.arange(len(sizes) * n_qubits).reshape(len(sizes), n_qubits).T.ravel()
    positions = np.arange(math.prod(sizes) ** n_qubits).reshape(np.repeat(sizes, n_qubits))
    return positions.transpose(axes).ravel()


def _count_qubits(name: str, shape: tuple[int, ...], sizes: tuple[int, ...]) -> int:
    n_qubits = round(math.log2(max(shape[-1], 1))) if shape else 0
    if n_qubits < 1 or shape != tuple(size**n_qubits for size in sizes):
        wanted = ", ".join(f"{size}^n" for size in sizes)
        raise ValueError(f"{name} must have shape ({wanted}) for n qubits, got {shape}")
    return n_qubits


def _coefficients(unitary: ArrayLike) -> tuple[Array, int]:
    """Return a gate's Pauli coefficients as one column, and its number of qubits."""
    gate = np.asarray(checks.unmasked("unitary", unitary), complex)
    n_qubits = _count_qubits("unitary", gate.shape, (2, 2))
    entries = gate.reshape(-1, 1)[_by_qubit((2, 2), n_qubits)]
    return _on_each_qubit(_ENTRIES.conj().T / 2, entries, n_qubits), n_qubits


class _Tomography(SharedWork):
    dtype, convex = complex, False

    def __init__(self, measurements: ArrayLike, trace_weight: float, rank: int) -> None:
        observed = checks.array("measurements", measurements)
        self.n_qubits = _count_qubits("measurements", observed.shape, (4, 3, 2))
        self.observed = observed.ravel()[_by_qubit((4, 3, 2), self.n_qubits)]
        self.entry_order = _by_qubit((2, 2), self.n_qubits)
        self.trace_weight = checks.nonnegative("trace_weight", trace_weight)
        self.shape = (4**self.n_qubits, checks.count("rank", rank))

    def evaluation_at(self, x: Point) -> Evaluation:
        return _TomographyAt(self, cast(Array, x))

    def default_start(self, domain: SpectralBall) -> Array:
        # Zero is stationary, and the identity may be orthogonal to the process.
        real, imaginary = np.random.default_rng(0).standard_normal((2, *self.shape))
        start = real + 1j * imaginary
        return start * (min(domain.radius, 1.0) / np.linalg.norm(start))

    def _identity(self) -> dict[str, object]:
        return {
            "measurements": self.observed,
            "trace_weight": self.trace_weight,
            "shape": self.shape,
        }


class _TomographyAt(Evaluation):
    def __init__(self, objective: _Tomography, x: Array) -> None:
        super().__init__(objective, x)
        n_qubits, side = objective.n_qubits, 2**objective.n_qubits
        self.amplitudes = _on_each_qubit(_AMPLITUDES, x, n_qubits)
        chances = (self.amplitudes.real**2 + self.amplitudes.imag**2).sum(axis=1)
        self.residuals = chances - objective.observed
        entries = np.empty_like(x)
        entries[objective.entry_order] = _on_each_qubit(_ENTRIES, x, n_qubits)
        self.stacked = entries.T.reshape(-1, side)  # the Kraus operators, one above the other
        self.leak = self.stacked.conj().T @ self.stacked - np.eye(side)

    @cached_property
    def value(self) -> float:
        leakage = np.vdot(self.leak, self.leak).real
        return float(0.5 * self.residuals @ self.residuals + self.objective.trace_weight * leakage)

    @cached_property
    def gradient(self) -> Array:
        objective = self.objective
        slopes = 2 * self.residuals[:, None] * self.amplitudes
        leaks = (self.stacked @ self.leak).reshape(self.x.shape[::-1]).T[objective.entry_order]
        fitting = _on_each_qubit(_AMPLITUDES.conj().T, slopes, objective.n_qubits)
        preserving = _on_each_qubit(_ENTRIES.conj().T, leaks, objective.n_qubits)
        return fitting + 4 * objective.trace_weight * preserving


def process_tomography(
    measurements: ArrayLike, *, radius: float = 10.0, trace_weight: float = 0.05, rank: int = 1
) -> Problem:
    """Recover a quantum process ``x @ x.conj().T``, in the Pauli basis, from measurements.

    The objective is half the sum of squared errors in the probabilities, plus `trace_weight`
    times ``||sum of K.H @ K - I||^2`` over the Kraus operators K. It is not convex.

    Parameters
    ----------
    measurements : array_like of shape (4^n, 3^n, 2^n)
        Frequencies by input state (0, 1, +, +i), setting (X, Y, Z) and outcome (+1, -1) of each
        of n qubits, with the first qubit as the most significant digit.
    radius : float, default 10
        The bound on the spectral norm of x.
    trace_weight : float, default 0.05
        How strongly the process is pushed towards preserving the trace.
    rank : int, default 1
        The number of Kraus operators.

    Returns
    -------
    Problem
        Its variable is complex, of shape (4^n, rank).

    References
    ----------
    Nandhan, Khademi and Silveti-Falls (2026), "Boosted Stochastic Frank-Wolfe for Constrained
    Nonconvex Optimization", Section 5.2.
    """
    return Problem(_Tomography(measurements, trace_weight, rank), SpectralBall(radius))


def simulate_tomography(unitary: ArrayLike, *, noise: float = 0.0, seed: int = 0) -> Array:
    """Return the measurements of a gate for `process_tomography`, with Gaussian noise added.

    Each one is the probability ``|<outcome| U |input>|^2`` plus its noise. Use them to try the
    recovery on a known gate U, and judge the answer with `process_fidelity`.

    Parameters
    ----------
    unitary : array_like of shape (2^n, 2^n)
    noise : float, default 0
        The standard deviation.
    seed : int, default 0

    Returns
    -------
    ndarray of shape (4^n, 3^n, 2^n)
    """
    coefficients, n_qubits = _coefficients(unitary)
    chances = np.random.default_rng(seed).normal(
        0, checks.nonnegative("noise", noise), 24**n_qubits
    )
    amplitudes = _on_each_qubit(_AMPLITUDES, coefficients, n_qubits)[:, 0]
    chances[_by_qubit((4, 3, 2), n_qubits)] += np.abs(amplitudes) ** 2
    return chances.reshape(4**n_qubits, 3**n_qubits, 2**n_qubits)


def process_fidelity(x: ArrayLike, unitary: ArrayLike) -> float:
    """Return the fidelity, from 0 to 1, between a recovered process and a gate.

    It is the state fidelity of their Choi matrices, each scaled to trace 1. For the gate's Pauli
    coefficients u, that is ``||x.conj().T @ u||^2 / (||x||^2 ||u||^2)``.

    Parameters
    ----------
    x : array_like
        A solution of `process_tomography`.
    unitary : array_like of shape (2^n, 2^n)

    Returns
    -------
    float
    """
    target, found = _coefficients(unitary)[0], np.asarray(x)
    scale = np.linalg.norm(found) * np.linalg.norm(target)
    return float(np.linalg.norm(found.conj().T @ target) / (scale or 1.0)) ** 2
