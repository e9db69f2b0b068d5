"""The blocks of a program: finding them, and their dense arithmetic.

Blocks of one side form a `Stack`, and are worked on together as an array of shape
``(count, side, side)``. A diagonal block is a stack of side 1, which is to say a vector.

A matrix of low rank, ``sum(w * outer(u, u))``, is kept as its vectors u. They border their block:
with ``E = [I, U]``, its inner product with X reads only the diagonal of ``E.T @ X @ E``. So every
constraint is sparse in the bordered matrix, and one set of formulas serves both kinds.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from condgrad._kernels import rows as row_kernels
from condgrad._linalg.lanczos import Operator
from condgrad._points import EPSILON
from condgrad._support import clock
from condgrad._support.types import Array

# A larger block has a stack to itself, and may have a border.
LARGEST_STACKED = 32
_HIGHEST_RANK = 4
# Factors may miss an entry by this share of the geometric mean of its two diagonal entries.
_FACTOR_ERROR = 1e-13
# A larger product is cut into panels, so that time limits hold.
_MOST_WORK = 3e9


class Terms(NamedTuple):
    """Linear functions of a symmetric matrix: number `owner` adds ``value * X[first, second]``."""

    owner: Array
    first: Array
    second: Array
    value: Array

    def take(self, chosen: Array) -> "Terms":
        """Return some of the terms."""
        return Terms(*(part[chosen] for part in self))


def joined(*many: Terms) -> Terms:
    """Return all the terms."""
    return Terms(*map(np.concatenate, zip(*many, strict=True)))


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks of one side, and the entries of their upper triangles that the program reads.

    Attributes
    ----------
    places : ndarray of shape (count, side)
        The rows of the variable that each block holds.
    border : ndarray of shape (side, n_vectors)
        The vectors of the matrices of low rank.
    first, second : ndarray
        The entries, sorted, with the rows numbered through all the blocks and then the border.
        The whole diagonal is among them.
    span : slice
        Where those entries are among the program's.
    """

    places: Array
    border: Array
    first: Array
    second: Array
    span: slice

    @property
    def count(self) -> int:
        """The number of blocks."""
        return len(self.places)

    @property
    def side(self) -> int:
        """The side of each block."""
        return self.places.shape[1]

    @property
    def is_dense(self) -> bool:
        """Whether this is a large block with so many entries that BLAS should multiply by it."""
        return self.side > LARGEST_STACKED and len(self._flat[0]) > self.side**2 / 8

    @cached_property
    def _flat(self) -> tuple[Array, Array]:
        """Where each entry within the blocks lies in a dense stack, and where its mirror does."""
        inside = self.first < self.places.size
        first, second, side = self.first[inside], self.second[inside], self.side
        return first * side + second % side, second * side + first % side

    def entries(self, X: Array) -> Array:
        """Return the entries of the symmetric part of a dense stack."""
        flat = X.reshape(-1)
        inside = 0.5 * (flat[self._flat[0]] + flat[self._flat[1]])
        if not self.border.size:
            return inside
        return np.append(inside, np.einsum("ij,ij->j", self.border, X[0] @ self.border))

    def bordered(self, X: Array) -> Array:
        """Return ``E.T @ X @ E``."""
        if not self.border.size:
            return X
        beside = X[0] @ self.border
        return np.block([[X[0], beside], [beside.T, self.border.T @ beside]])[None]

    def matrix(self, coefficients: Array) -> Array:
        """Return the dense stack whose inner product with X is ``coefficients @ entries(X)``."""
        upper, lower = self._flat
        flat, halves = np.zeros(self.places.size * self.side), 0.5 * coefficients[: len(upper)]
        flat[upper] = halves
        flat[lower] += halves
        if self.border.size:
            flat += (self.border * coefficients[len(upper) :] @ self.border.T).reshape(-1)
        return flat.reshape(self.count, self.side, self.side)

    @cached_property
    def _by_rows(self) -> tuple[Array, Array, Array]:
        """A single block in CSR form: the entry that fills each place, the columns, the starts."""
        inside = len(self._flat[0])
        rows, columns = np.divmod(np.concatenate(self._flat), self.side)
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(self.side + 1))
        return order % inside, columns[order].astype(np.uint32), starts.astype(np.uint32)

    def operator(self, coefficients: Array) -> Operator:
        """Return the product with `matrix`, for a single block, without forming it."""
        inside, border = len(self._flat[0]), self.border
        if self.is_dense:
            return self.matrix(coefficients)[0].dot
        sources, columns, starts = self._by_rows
        halves, weights = 0.5 * coefficients[sources], coefficients[inside:]

        def times(vector: Array) -> Array:
            out = row_kernels.dot(halves, columns, starts, None, np.ascontiguousarray(vector))
            return out + border @ (weights * (vector @ border)) if border.size else out

        return times

    def diagonal(self, coefficients: Array) -> Array:
        """Return the diagonal of `matrix`, in the shape of `places`."""
        own, of_border = np.split(coefficients[self.first == self.second], [self.places.size])
        return own.reshape(self.places.shape) + self.border**2 @ of_border


def decompose(terms: Terms, side: int, n_functions: int) -> tuple[list[Stack], Any, Any]:
    """Split a variable into the blocks that no term links.

    The terms must be in the upper triangle, without repeats, and sorted by their owners. Returns
    the stacks, and two CSR matrices over their entries: the functions, and for each one that was
    factored a diagonal function that bounds the error of that on semidefinite matrices.
    """
    from scipy.sparse.csgraph import connected_components  # slow to load

    links = sparse.csr_array((np.ones(len(terms.first)), (terms.first, terms.second)), (side, side))
    labels = connected_components(links, directed=False)[1]
    sides = np.bincount(labels)[labels]
    kinds = np.where(sides > LARGEST_STACKED, LARGEST_STACKED + 1 + labels, sides)
    order = np.lexsort((labels, kinds))
    position = np.argsort(order)
    starts = np.flatnonzero(np.diff(kinds[order], prepend=-1, append=-1))
    terms = terms._replace(first=position[terms.first], second=position[terms.second])
    terms = terms.take(np.argsort(kinds[order][terms.first], kind="stable"))
    ends = np.cumsum(np.append(0, np.bincount(terms.first, minlength=side)))[starts]

    stacks, parts, lost, n_entries = [], [], [], 0
    for at, start in enumerate(starts[:-1]):
        clock.poll()
        places = order[start : starts[at + 1]].reshape(-1, sides[order[start]])
        own = Terms(*(part[ends[at] : ends[at + 1]] for part in terms))
        own = own._replace(first=own.first - start, second=own.second - start)
        own, border, errors = _with_border(own, places.shape[1], n_functions)
        width = places.size + border.shape[1]
        keys = np.append(own.first * width + own.second, np.arange(width) * (width + 1))
        keys, columns = np.unique(keys, return_inverse=True)
        span = slice(n_entries, n_entries := n_entries + len(keys))
        stacks.append(Stack(places, border, *np.divmod(keys, width), span))
        parts.append((own.value, own.owner, span.start + columns[: len(own.value)]))
        diagonal = span.start + columns[len(own.value) :]
        lost.append((errors.value, errors.owner, diagonal[errors.first]))

    def matrix(triples: list[tuple[Array, Array, Array]]) -> Any:
        values, owners, columns = map(np.concatenate, zip(*triples, strict=True))
        return sparse.csr_array((values, (owners, columns)), (n_functions, n_entries))

    return stacks, matrix(parts), matrix(lost)


def _with_border(terms: Terms, side: int, n_functions: int) -> tuple[Terms, Array, Terms]:
    """Replace a block's dense matrices of low rank by terms on a border; the errors come last."""
    counts = np.bincount(terms.owner, minlength=n_functions)
    ends, is_kept = np.cumsum(counts), np.ones(len(terms.owner), bool)
    vectors, weights, owners = [np.zeros((0, side))], [np.zeros(0)], [np.zeros(0, int)]
    errors, diagonal = [terms.take(owners[0])], np.arange(side)
    is_dense = (counts > max(4 * side, side**2 / 100)) & (side > LARGEST_STACKED)
    for owner in np.flatnonzero(is_dense):
        clock.poll()
        span = slice(ends[owner] - counts[owner], ends[owner])
        half = np.zeros((side, side))
        half[terms.first[span], terms.second[span]] = 0.5 * terms.value[span]
        if found := _factored(half + half.T):
            vectors.append(found[0])
            weights.append(found[1])
            owners.append(np.full(len(found[1]), owner))
            errors.append(Terms(np.full(side, owner), diagonal, diagonal, found[2]))
            is_kept[span] = False
    border = np.ascontiguousarray(np.concatenate(vectors).T)
    rows = side + np.arange(border.shape[1])
    added = Terms(np.concatenate(owners), rows, rows, np.concatenate(weights))
    return joined(terms.take(is_kept), added), border, joined(*errors)


def _factored(matrix: Array) -> tuple[Array, Array, Array] | None:
    """Return unit vectors and weights, if a few steps of elimination leave only rounding.

    They work on the matrix scaled to a unit diagonal, so that no entry is small by its units alone.
    What is left lies between a diagonal matrix, which comes third, and its negative.
    """
    units, vectors, weights = np.sqrt(np.abs(matrix.diagonal())), [], []
    if matrix[units == 0].any():
        return None
    divisors = np.where(units > 0, units, 1.0)
    matrix /= np.outer(divisors, divisors)
    rounding = 0.0
    for _ in range(_HIGHEST_RANK):
        column = matrix[pivot := np.abs(matrix.diagonal()).argmax()].copy()
        if not column[pivot]:
            return None
        matrix -= np.outer(column / column[pivot], column)
        rounding += EPSILON * (column**2).max() / abs(column[pivot])
        length = np.linalg.norm(column * units)
        vectors.append(column * units / length)
        weights.append(length**2 / column[pivot])
        if max(matrix.max(), -matrix.min()) + rounding <= _FACTOR_ERROR:
            return np.array(vectors), np.array(weights), np.linalg.norm(matrix) * units**2
    return None


def cholesky(X: Array) -> Array | None:
    """Return the lower Cholesky factors of a stack, or None unless all are positive definite."""
    clock.poll()
    if X.shape[1] == 1:
        return np.sqrt(X) if X.min() > 0 and X.max() < np.inf else None
    try:
        root = np.linalg.cholesky(X)
    except np.linalg.LinAlgError:
        return None
    return root if np.isfinite(root[:, -1, -1]).all() else None


def least_eigenvalue(X: Array) -> float:
    """Return the least eigenvalue in a stack."""
    clock.poll()
    return float((X if X.shape[1] == 1 else np.linalg.eigvalsh(X)).min())


def product(*stacks: Array) -> Array:
    """Return the product of some stacks, block by block."""
    return reduce(_times, stacks)


def _times(left: Array, right: Array) -> Array:
    clock.poll()
    if right.shape[-1] == 1:
        return left * right
    height = max(int(_MOST_WORK / right.shape[-1] ** 2), 1)
    if left.shape[-2] <= height:
        return left @ right
    starts = range(0, left.shape[-2], height)
    return np.concatenate([_times(left[..., at : at + height, :], right) for at in starts], -2)
