"""The sizes of a variable's entries, by which the terms of its constraints are measured.

A row with a right side of zero has no unit but its terms. Those grow with the iterate, so a point
far out in a loose set would seem to meet any such row. The size of an entry is therefore capped by
its natural size, which the rows alone determine, and which changes with the entry's own units only.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._points import EPSILON, Layout, norm
from condgrad._support import clock
from condgrad._support.types import Array, Point
from condgrad.constraints._blocks import RowSource
from condgrad.constraints._rows import Rows
from condgrad.protocols import BudgetBox, SemidefiniteForm
from condgrad.sets._base import ConvexSet, extent, form_of

# An entry counts as at most this many times its natural size.
_MOST_GROWTH = 10.0
# A side is rounding if it is this small beside every term that the other rows call for.
_NOISE = 1e-12
# The floors of a row's terms may differ by this factor.
_MOST_IMBALANCE = 100.0
# A size spreads along a chain of at most this many rows. The entries beyond get a typical one.
_LONGEST_CHAIN = 8
# Of a large block a sample of rows is read, with this many coefficients in all and for each column.
_ENOUGH, _ENOUGH_FOR_A_COLUMN = 50_000, 8


class Sizes:
    """Gives a size for each entry of an iterate.

    Attributes
    ----------
    natural : ndarray
        The size that the rows call for in each entry, or in a semidefinite matrix's diagonal. It is
        NaN where no right side reaches.
    floor_shares : ndarray
        There, the share of a floor that keeps a large coefficient from drowning a row's others.
    """

    def __init__(self, layout: Layout, domain: ConvexSet, blocks: Sequence[RowSource]) -> None:
        self.layout, self.form = layout, form_of(domain, layout.shape)
        self.is_semidefinite = isinstance(self.form, SemidefiniteForm)
        table, held = _Table(blocks), layout.diagonal() if self.is_semidefinite else slice(None)
        self.ranges = np.broadcast_to(1.0, layout.size)
        if not self.is_semidefinite:
            ranges = np.broadcast_to(extent(domain, layout.shape), layout.shape).reshape(-1)
            self.ranges = ranges.repeat(1 + layout.is_complex)
        self.natural = self._natural(table)[held]
        self.floor_shares = np.ones(len(self.natural))
        if np.isnan(self.natural).any():
            ranges = np.where(self.ranges > 0, self.ranges, 1.0)
            shares = table.largest_sizes(table.least_terms(ranges)) / ranges
            shares = np.fmin(_MOST_IMBALANCE * self._completed(shares, table.used)[held], 1.0)
            self.floor_shares = np.where(np.isnan(self.natural), shares, 1.0)

    def __call__(self, x: Point) -> Array:
        """Return the sizes at `x`.

        An entry that vanishes at the optimum needs a floor, and gets a small share of a typical
        entry or of its own range. In a semidefinite matrix the diagonal sets the sizes.
        """
        layout, entries, ranges = self.layout, self.layout.entries(x), self.ranges
        if isinstance(self.form, SemidefiniteForm):
            entries, trace = entries[layout.diagonal()], self.form.trace
            floor = np.abs(entries).mean() + (1e-7 * trace if trace < math.inf else 0.0)
        else:
            typical = norm(x) / math.sqrt(len(entries))
            floor = np.where(ranges > 0, np.clip(typical, 1e-7 * ranges, ranges), typical)
        sizes = np.abs(entries) + 1e-2 * floor * self.floor_shares
        sizes = np.fmin(sizes, _MOST_GROWTH * self.natural)
        return layout.outer(np.sqrt(sizes)) if self.is_semidefinite else sizes

    def growth(self, x: Point) -> float:
        """Return the largest ratio of a semidefinite matrix's diagonal to its natural size."""
        diagonal = self.layout.entries(x)[self.layout.diagonal()]
        return float(np.fmax.reduce(diagonal / self.natural, initial=0.0))

    def _natural(self, table: "_Table") -> Array:
        """Return about the size at which each entry alone would fill its rows' right sides.

        Sides that exclude zero come first, as the others may be loose. A row without a side takes
        one from its terms, and so passes sizes on.
        """
        noise = _NOISE * table.least_terms(table.largest_sizes(table.demands))
        if not self.is_semidefinite:  # where a lone side may be 0.1 + 0.2 - 0.3
            noise = np.fmax(noise, table.terms(_known(4 * EPSILON * np.minimum(self.ranges, 1.0))))
        sizes = np.full(self.layout.size, np.nan)
        if isinstance(self.form, BudgetBox):
            sizes[:] = _known(np.clip(0.0, self.form.lower, self.form.upper))
        for given in (table.demands, table.limits):
            sides, n_missing = np.where(given < noise, np.nan, given), -1
            for _ in range(_LONGEST_CHAIN):
                clock.poll()
                sizes = self._completed(_filled(sizes, table.sizes(sides)), table.used)
                if not len(missing := table.used[np.isnan(sizes[table.used])]):
                    return sizes
                if n_missing == (n_missing := len(missing)):
                    break
                sides = _filled(sides, table.terms(sizes))
            else:
                sizes[missing] = np.nanmedian(sizes)
        return sizes

    def _completed(self, sizes: Array, used: Array) -> Array:
        """Fill in a semidefinite matrix's sizes by ``x[i, j]^2 = x[i, i] * x[j, j]``."""
        if not self.is_semidefinite:
            return sizes
        if np.isnan(own := sizes[self.layout.diagonal()]).any():
            first, second, _ = self.layout.places(used)
            ends, links = np.append(first, second), np.tile(sizes[used], 2)
            for guesses in (links**2 / own[np.append(second, first)], links):
                np.fmin.at(least := np.full(len(own), np.nan), ends, guesses)
                own = _filled(own, least)
        return _filled(sizes, self.layout.outer(np.sqrt(own)))


class _Table:
    """The sizes of all the coefficients and sides. NaN stands for none, and is left out of means.

    The means are of square roots, so that a few tiny numbers hardly move them.

    Attributes
    ----------
    demands, limits : ndarray
        For each row, the allowed value nearest zero, and the bound nearest zero.
    """

    def __init__(self, blocks: Sequence[RowSource]) -> None:
        given = (each if isinstance(each, Rows) else each.sample for each in blocks)
        matrices, demands, limits = zip(*map(_magnitudes, given), strict=True)
        self.demands, self.limits = np.concatenate(demands), np.concatenate(limits)
        self.roots = sparse.vstack(matrices, "csr").sqrt()
        self.ones = self._like(np.ones(self.roots.nnz))
        self.used = np.flatnonzero(np.bincount(self.roots.indices))

    def _like(self, values: Array) -> Any:
        return sparse.csr_array((values, self.roots.indices, self.roots.indptr), self.roots.shape)

    def terms(self, sizes: Array) -> Array:
        """Return the size of each row's larger terms."""
        return _mean(self.roots, self.ones, np.sqrt(sizes)) ** 2

    def least_terms(self, sizes: Array) -> Array:
        """Return the size of each row's smallest term."""
        terms = np.append(self.roots.data**2 * sizes[self.roots.indices], np.nan)
        return np.fmin.reduceat(terms, self.roots.indptr[:-1])

    def sizes(self, sides: Array) -> Array:
        """Return the size at which each entry fills the sides that it fills soonest."""
        return _mean(self.roots.T, self.ones.T, sides**-0.5) ** -2

    def largest_sizes(self, sides: Array) -> Array:
        """Return the size at which each entry fills the sides that it fills last."""
        return _mean(self._like(1 / self.roots.data).T, self.ones.T, np.sqrt(sides)) ** 2


def _magnitudes(rows: Rows) -> tuple[Any, Array, Array]:
    """Return a block's share of a `_Table`."""
    demands = np.abs(rows.nearest(np.zeros(rows.count)))
    limits = np.fmin(_known(rows.lower), _known(rows.upper))
    if rows.data is None:  # one row, with the columns' lengths as a few random signs show them
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (8, rows.count))
        A = np.sqrt(np.mean([rows.adjoint(each) ** 2 for each in signs], axis=0))[None]
        demands, limits = np.array([norm(demands)]), np.fmin.reduce(limits, keepdims=True)
    else:
        stride = rows.data.n_entries // max(_ENOUGH, _ENOUGH_FOR_A_COLUMN * rows.A.shape[1]) or 1
        A, demands, limits = rows.A[::stride], demands[::stride], limits[::stride]
    A = abs(sparse.csr_array(A, dtype=float))
    A.eliminate_zeros()
    return A, _known(demands), limits


def _mean(weights: Any, ones: Any, values: Array) -> Array:
    is_known = ~np.isnan(values)
    return (weights @ np.where(is_known, values, 0.0)) / _known(ones @ is_known)


def _known(values: Array) -> Array:
    """Return the absolute values, with NaN for zero and for infinity."""
    return np.where((values != 0) & np.isfinite(values), np.abs(values), np.nan)


def _filled(values: Array, others: Array) -> Array:
    return np.where(np.isnan(values), others, values)
