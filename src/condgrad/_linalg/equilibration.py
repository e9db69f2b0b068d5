"""The scales of a symmetric matrix that is known only by its products."""

from collections.abc import Callable

import numpy as np

from condgrad._support.types import Array

_PROBES = 3


def equilibrated_diagonal(
    product: Callable[[Array], Array], guess: Array, n_sweeps: int, rng: np.random.Generator
) -> Array:
    """Return a positive D for which the rows of ``H / sqrt(outer(D, D))`` have about equal length.

    A sweep estimates those lengths from a few random signs, and about halves the logarithm of any
    error in `guess`. See Bradley and Murray (2011), "Matrix-free approximate equilibration".
    """
    diagonal = guess
    for _ in range(n_sweeps):
        roots = np.sqrt(diagonal)
        signs = rng.choice([-1.0, 1.0], (_PROBES, len(roots)))
        lengths = np.sqrt(sum((product(each / roots) / roots) ** 2 for each in signs) / _PROBES)
        if not 0 < lengths.max() < np.inf:
            break
        lengths = np.where(lengths > 0, lengths, np.median(lengths[lengths > 0]))
        diagonal = diagonal * lengths
        diagonal = np.maximum(diagonal, 1e-24 * diagonal.max())
    return diagonal
