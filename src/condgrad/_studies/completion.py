"""The radius of a matrix completion, chosen on a tenth of the known entries."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._kernels import losses
from condgrad._points import LowRank
from condgrad._regression.biases import Biases
from condgrad._studies.search import RadiusSearch, Trial
from condgrad._support.types import Array
from condgrad.problems._completion import LOSSES, matrix_completion

# With fewer known entries, a tenth of them tells nothing.
FEWEST_ENTRIES = 20
# The ratio of neighbouring radii, and the share of the loss that a step must save.
_STEP, _GAIN = 1.5, 1e-3
# Once both neighbours are within this share of the best loss, no radius between is much better.
_FLAT = 0.02


def entries_where(observed: Any, is_kept: Array) -> Any:
    """Return a COO matrix with only some of its stored entries."""
    places = [ids[is_kept] for ids in observed.coords]
    return sparse.coo_array((observed.data[is_kept], places), observed.shape)


def full_size(observed: Any) -> float:
    """Return the Frobenius norm that a matrix has if its unknown entries are like the known."""
    if not observed.nnz:
        return 0.0
    return float(np.sqrt(np.mean(observed.data**2) * np.prod(observed.shape)))


class HeldEntries(RadiusSearch):
    """Solves on nine tenths of a COO matrix's entries, and judges by the loss on the others.

    Attributes
    ----------
    training, validation : COO matrix
    biases : Biases or None
        Those of the training entries. The radius then bounds what they leave.
    """

    def __init__(
        self, observed: Any, seed: int, biases: bool, loss: str = "squared", progress: bool = False
    ) -> None:
        # What biases leave is mostly noise, on which accuracy is dear and changes no choice.
        super().__init__(tol=1e-2 if biases else 1e-3, max_iter=200, progress=progress)
        is_held = np.random.default_rng(seed).permutation(observed.nnz) % 10 == 0
        self.training, self.validation = (entries_where(observed, at) for at in (~is_held, is_held))
        self.biases = Biases.of(self.training, is_robust=loss != "squared") if biases else None
        self._fitted, self._held = (
            self.biases.residuals(part) if self.biases else part
            for part in (self.training, self.validation)
        )
        self._loss, self._size = loss, full_size(self._fitted if biases else observed)

    def _search(self) -> float:
        if self.biases:
            self.at(0.0)  # the best so far, if the search is cut short
            return self._beside_biases()
        return self._refined(self._walk(self._size / 4, _STEP), 3, flat=0.0)

    def _beside_biases(self) -> float:
        """Search in both directions, and down to 0: the biases may have left no signal."""
        if self._fitted.data.std() <= 1e-4 * self.training.data.std():
            return 0.0  # nor any noise
        # Large radii are the slow ones, and on sparse data the full size is far too large.
        start = min(self._size / 4, 2 * float(np.linalg.norm(self._fitted.data)))
        best = self._walk(start, _STEP)
        if best == start:
            best = self._walk(start, 1 / _STEP)
        best = self._refined(best, 4, flat=_FLAT)
        gains = self.at(0.0).losses - self.at(best).losses
        return best if gains.mean() > gains.std() / math.sqrt(len(gains)) else 0.0

    def _walk(self, radius: float, step: float) -> float:
        loss = self._mean_loss
        while radius < 100 * self._size and (1 - _GAIN) * loss(radius) > loss(step * radius):
            radius *= step
        return radius

    def _refined(self, radius: float, n_halvings: int, *, flat: float) -> float:
        """Halve the bracket around a radius, since the loss can rise steeply past the best."""
        loss, factor = self._mean_loss, _STEP
        for finer in _STEP**0.5 ** np.arange(1, n_halvings + 1):
            neighbours = radius / factor, radius * factor
            if flat and max(map(loss, neighbours)) <= (1 + flat) * loss(radius):
                break
            factor = float(finer)
            radius = min((radius / factor, radius, radius * factor), key=loss)
        return radius

    def _mean_loss(self, radius: float) -> float:
        return self.at(radius).loss

    def _try(self, radius: float) -> Trial:
        fit = self._solve(matrix_completion(self._fitted, radius, loss=self._loss))
        kind, predictions = LOSSES[self._loss], cast(LowRank, fit.x).entries(*self._held.coords)
        errors = losses.terms(kind, losses.usual_width(kind), predictions, self._held.data)[0]
        return Trial([fit], errors)
