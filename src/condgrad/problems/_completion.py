"""Matrix completion."""

from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._core import Problem
from condgrad._kernels import losses
from condgrad._support import checks
from condgrad._support.types import SparseMatrix
from condgrad.objectives._completion import Completion
from condgrad.sets import NuclearBall

LOSSES = {
    "squared": losses.SQUARED,
    "huber": losses.HUBER,
    "welsch": losses.WELSCH,
    "geman-mcclure": losses.GEMAN_MCCLURE,
}


def observed_entries(observed: Any) -> SparseMatrix:
    """Return the observations as a canonical CSR matrix, stored zeros included."""
    if np.ma.isMaskedArray(observed) and observed.ndim == 2:
        known = np.nonzero(~np.ma.getmaskarray(observed))
        observed = sparse.coo_array((np.asarray(observed)[known], known), observed.shape)
    if not sparse.issparse(observed):
        raise TypeError(
            "observed must be a SciPy sparse matrix, whose stored entries are the known ones, "
            "or a masked array"
        )
    matrix = cast(SparseMatrix, checks.matrix("observed", observed))
    if matrix.nnz == 0:
        raise ValueError("observed has no stored entries")
    if observed.format in ("coo", "csr", "csc") and matrix.nnz < observed.nnz:
        raise ValueError(
            "observed stores an entry twice; keep one value for each, such as the mean"
        )
    return matrix


def matrix_completion(
    observed: Any, radius: float, *, loss: str = "squared", width: float | None = None
) -> Problem:
    """Fill in a matrix: minimise the mean loss on the observed entries over a nuclear ball.

    The objective is the mean of ``loss(X[i, j] - observed[i, j])`` over the known entries, and the
    singular values of X may sum to at most `radius`. Use it for ratings or other data that are
    close to a matrix of low rank. The solution is a `LowRank`, and memory grows with the
    observations and the rank only.

    Parameters
    ----------
    observed : sparse matrix or masked array
        Its stored or unmasked entries, zeros among them, are the observations. An empty row or
        column is filled with zeros, so subtract the mean first.
    radius : float
        The bound on the nuclear norm. A smaller one tends to give a lower rank.
    loss : {"squared", "huber", "welsch", "geman-mcclure"}, default "squared"
        As in `objectives.LeastSquares` (half the square), `Huber`, `Welsch` and `GemanMcClure`.
    width : float, optional
        The robust losses' parameter, with the same defaults as there.

    Returns
    -------
    Problem
    """
    kind = LOSSES[checks.choice("loss", loss, LOSSES)]
    width = checks.optional(checks.positive, "width", width) or losses.usual_width(kind)
    return Problem(Completion(observed_entries(observed), kind, width), NuclearBall(radius))
