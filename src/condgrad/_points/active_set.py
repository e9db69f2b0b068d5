"""A point held as a convex combination of atoms."""

import numpy as np
from scipy import sparse

from condgrad._points.algebra import flatten, unflatten
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array


class ActiveAtoms(Resumable):
    """Atoms stored by their nonzeros, each with a weight and a cost (its penalty)."""

    _saved = declare("rows", "weights", "costs")

    def __init__(self, first: Array, cost: float) -> None:
        self._like = first
        self.rows = sparse.csr_array((0, len(flatten(first))))
        self.weights, self.costs = np.zeros(0), np.zeros(0)
        self.include(first, cost)
        self.weights[0] = 1.0

    def include(self, atom: Array, cost: float) -> int:
        """Return the position of `atom`, which is appended with weight 0 if it is new."""
        flat, rows = flatten(atom), self.rows
        indices = np.flatnonzero(flat)
        values = flat[indices]
        alike = np.diff(rows.indptr) == len(indices)
        alike &= np.abs(rows @ flat - values @ values) <= 1e-12 * (values @ values)
        for position in np.flatnonzero(alike).tolist():
            if np.array_equal(self.atom(position), atom):
                return int(position)
        arrays = (
            np.append(rows.data, values),
            np.append(rows.indices, indices),
            np.append(rows.indptr, rows.nnz + len(values)),
        )
        self.rows = sparse.csr_array(arrays, shape=(rows.shape[0] + 1, len(flat)))
        self.weights, self.costs = np.append(self.weights, 0.0), np.append(self.costs, cost)
        return len(self.weights) - 1

    def atom(self, position: int) -> Array:
        """Return one atom, dense."""
        span = slice(*self.rows.indptr[position : position + 2])
        flat = np.zeros(self.rows.shape[1])
        flat[self.rows.indices[span]] = self.rows.data[span]
        return unflatten(flat, self._like)

    def scores(self, gradient: Array) -> Array:
        """Return ``<gradient, atom> + cost`` for every atom."""
        return self.rows @ flatten(gradient) + self.costs

    def combine(self, weights: Array) -> Array:
        """Return a weighted sum of the atoms."""
        return unflatten(self.rows.T @ weights, self._like)

    def reweigh(self, weights: Array) -> Array:
        """Adopt new weights, drop the atoms left without any, and return which were kept."""
        kept = weights > 1e-15
        if not kept.all():
            self.rows, self.costs = self.rows[kept], self.costs[kept]
        self.weights = weights[kept] / weights[kept].sum()
        return kept
