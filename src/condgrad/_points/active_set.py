"""A point held as a convex combination of vertices, which are called its atoms."""

import numpy as np
from scipy import sparse

from condgrad._points.algebra import flatten, unflatten
from condgrad._points.low_rank import LowRank
from condgrad._points.vertices import SparseVertex
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array

# Below this many entries, an outer product is quicker to use as a row.
_SMALLEST_FACTORED = 1000
# The weight up to which an atom counts as unused, and the entries that unused atoms may hold.
_NO_WEIGHT, _MOST_ENTRIES = 1e-15, 1_000_000


class ActiveSet(Resumable):
    """Atoms with a weight and a cost (their penalty), each in its own structure.

    An atom is its row of nonzeros in `rows`, plus the outer products of those columns of `left`
    and `right` that it is the owner of.
    """

    _saved = declare("rows", "weights", "costs", "left", "right", "owners")

    def __init__(self, first: Array, cost: float) -> None:
        self._like = first
        self.rows = sparse.csr_array((0, len(flatten(first))))
        self.left, self.right = np.zeros((len(first), 0)), np.zeros((first.shape[-1], 0))
        self.owners = np.zeros(0, int)
        self.weights, self.costs = np.zeros(0), np.zeros(0)
        self.include(first, cost)
        self.weights[0] = 1.0

    def include(self, atom: Array | SparseVertex | LowRank, cost: float) -> int:
        """Return the position of `atom`, which is appended with weight 0 if it is new."""
        is_real, rows = self._like.dtype == float, self.rows
        if isinstance(atom, LowRank) and is_real and self._like.size >= _SMALLEST_FACTORED:
            known, (indices, values) = self._find_factors(atom), (np.zeros(0, int), np.zeros(0))
            if known is None:
                self.left = np.hstack([self.left, atom.left])
                self.right = np.hstack([self.right, atom.right])
                self.owners = np.append(self.owners, np.full(atom.left.shape[1], rows.shape[0]))
        else:
            indices, values = _nonzeros(atom, self._like)
            known = self._find_row(indices, values)
        if known is not None:
            return known
        arrays = (
            np.append(rows.data, values),
            np.append(rows.indices, indices),
            np.append(rows.indptr, rows.nnz + len(values)),
        )
        self.rows = sparse.csr_array(arrays, shape=(rows.shape[0] + 1, rows.shape[1]))
        self.weights, self.costs = np.append(self.weights, 0.0), np.append(self.costs, cost)
        return len(self.weights) - 1

    def _find_row(self, indices: Array, values: Array) -> int | None:
        rows = self.rows
        is_rival = np.diff(rows.indptr) == len(indices)
        is_rival[self.owners] = False
        rivals = np.flatnonzero(is_rival)
        for at in range(0, len(indices), max(len(indices) // 4, 1)):  # a few entries rule out most
            places = rows.indptr[rivals] + at
            rivals = rivals[
                (rows.indices[places] == indices[at]) & (rows.data[places] == values[at])
            ]
        places = rows.indptr[rivals, None] + np.arange(len(indices))
        is_equal = ((rows.indices[places] == indices) & (rows.data[places] == values)).all(axis=1)
        return int(rivals[is_equal][0]) if is_equal.any() else None

    def _find_factors(self, atom: LowRank) -> int | None:
        if atom.left.shape[1] != 1:
            return None
        is_equal = (self.left == atom.left).all(axis=0) & (self.right == atom.right).all(axis=0)
        is_equal &= np.bincount(self.owners)[self.owners] == 1
        return int(self.owners[is_equal][0]) if is_equal.any() else None

    def products(self, flat: Array) -> Array:
        """Return every atom's inner product with a flat vector, or with each column of a matrix."""
        out = self.rows @ flat
        if len(self.owners):
            matrices = flat.T.reshape(*flat.shape[1:], *self._like.shape)
            np.add.at(out, self.owners, ((matrices @ self.right) * self.left).sum(axis=-2).T)
        return out

    def scores(self, gradient: Array) -> Array:
        """Return ``<gradient, atom> + cost`` for every atom."""
        return self.products(flatten(gradient)) + self.costs

    def combine(self, weights: Array) -> Array:
        """Return a weighted sum of the atoms."""
        total = unflatten(self.rows.T @ weights, self._like)
        if len(self.owners):
            total += (self.left * weights[self.owners]) @ self.right.T
        return total

    def support(self, weights: Array) -> Array | bool:
        """Tell which entries are nonzero in any atom that has weight."""
        if len(self.owners) or self._like.dtype != float:
            return True
        is_used = np.zeros(self._like.shape, bool)
        has_weight = np.repeat(weights > _NO_WEIGHT, np.diff(self.rows.indptr))
        is_used.flat[self.rows.indices[has_weight]] = True
        return is_used

    def reweigh(self, weights: Array, n_spare: int = 0) -> Array:
        """Adopt new weights, drop the atoms left without any, and return which were kept.

        The newest `n_spare` of those stay, as far as memory allows, to stand in for the LMO.
        """
        kept = weights > _NO_WEIGHT
        weights, idle = weights * kept, np.flatnonzero(~kept)
        entries = self.rows.nnz + self.left.size + self.right.size
        n_spare = min(n_spare, _MOST_ENTRIES * len(kept) // max(entries, 1))
        # Dropping copies the rest, so it is done seldom and by the batch.
        kept[idle[-(3 * n_spare // 4) or len(idle) :] if len(idle) > n_spare else idle] = True
        if not kept.all():
            self.rows, self.costs, stays = self.rows[kept], self.costs[kept], kept[self.owners]
            self.left, self.right = (each.compress(stays, 1) for each in (self.left, self.right))
            self.owners = (np.cumsum(kept) - 1)[self.owners[stays]]
        self.weights = weights[kept] / weights[kept].sum()
        return kept


def _nonzeros(atom: Array | SparseVertex | LowRank, like: Array) -> tuple[Array, Array]:
    """Return the sorted positions and the values of the nonzeros of the flattened atom."""
    if isinstance(atom, SparseVertex) and like.dtype == float:
        indices, values = atom.flat_entries()
        order = np.argsort(indices)
        order = order[values[order] != 0]
        return indices[order], values[order]
    flat = flatten(np.asarray(atom, like.dtype))
    indices = np.flatnonzero(flat)
    return indices, flat[indices]
