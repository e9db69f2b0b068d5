"""The factors of a program's blocks as one flat vector, and the rows that they meet exactly."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from condgrad._engines.sdp.program import Program
from condgrad._kernels import semidefinite as kernels
from condgrad._support.types import Array


class Entries(NamedTuple):
    """Some of a program's entries: their columns in its matrix, and the two rows of each."""

    columns: Array
    first: Array
    second: Array


class Roles:
    """How a method on factors treats each row of a program.

    A row that fixes a positive mix of diagonal entries puts those rows of the factor on a sphere,
    where scaling keeps them. A semidefinite row of low rank with a side of zero says that the
    factor is orthogonal to its vectors; in that linear form it has a multiplier, which as a
    quadratic it lacks. The other rows are penalised.

    Attributes
    ----------
    spheres, nulls, penalised : ndarray
        The rows of each kind.
    groups, weights : ndarray
        For each row of the factor, its sphere and its weight there. The last group is no sphere.
    is_null : ndarray
        Which rows of the factor must vanish. All of them belong to a border.
    null_vectors : list of ndarray
        Those columns of each stack's border.
    A, adjoint, b
        The penalised rows at unit length, over `penalised_entries`.
    squares : ndarray
        How much curvature those rows give each of these entries.
    """

    def __init__(self, program: Program) -> None:
        A, b, (first, second) = program.A, program.b, program.ends
        owners, rows = np.repeat(np.arange(len(b)), np.diff(A.indptr)), first[A.indices]
        lengths = np.diff(A.indptr)

        def have_only(is_marked: Array) -> Array:
            return (np.bincount(owners, is_marked, len(b)) == lengths) & (lengths > 0)

        is_own = program.identity[A.indices] > 0
        is_sphere = have_only(is_own & (A.data * b[owners] > 0))
        # Where spheres overlap, the smaller one wins.
        claims, best = lengths[owners] * len(b) + owners, np.full(first.max() + 1, np.inf)
        np.minimum.at(best, rows[is_sphere[owners]], claims[is_sphere[owners]])
        is_sphere &= have_only(claims == best[rows])
        on_border = program.on_diagonal[A.indices] & ~is_own
        is_null = have_only(on_border & (A.data > 0)) | have_only(on_border & (A.data < 0))
        is_null &= b == 0
        self.spheres, self.nulls = np.flatnonzero(is_sphere), np.flatnonzero(is_null)
        self.penalised = np.flatnonzero(~(is_sphere | is_null))

        held = is_sphere[owners]
        self.groups, self.weights = np.full(len(best), len(self.spheres)), np.zeros(len(best))
        self.groups[rows[held]] = np.searchsorted(self.spheres, owners[held])
        self.weights[rows[held]] = A.data[held] / b[owners[held]]
        self.is_null = np.bincount(rows[is_null[owners]], minlength=len(best)) > 0
        by_stack = zip(program.stacks, np.split(self.is_null, program.offsets[1:-1]), strict=True)
        self.null_vectors = [s.border[:, is_null[s.places.size :]] for s, is_null in by_stack]

        def entries(columns: Array) -> Entries:
            return Entries(columns, *(end[columns].astype(np.uint64) for end in (first, second)))

        self.all_entries = entries(np.arange(A.shape[1]))
        self.penalised_entries = entries(np.unique(A[self.penalised].indices))
        is_sparse = [np.full(len(s.first), not s.is_dense) for s in program.stacks]
        self.sparse_entries = entries(np.flatnonzero(np.concatenate(is_sparse)))

        norms = program.row_norms[self.penalised]
        chosen = A[self.penalised][:, self.penalised_entries.columns]
        self.A = sparse.csr_array(sparse.diags_array(1 / norms) @ chosen)
        self.adjoint, self.b = self.A.T.tocsr(), b[self.penalised] / norms
        self.sphere_adjoint = A[self.spheres].T.tocsr()
        is_diagonal = program.on_diagonal[self.penalised_entries.columns]
        self.squares = self.A.power(2).sum(axis=0) * (1 + is_diagonal)


class Manifold:
    """The flat factors of some ranks whose rows lie on their spheres.

    Each stack's rows are followed by those of its border. Those are zero, except in a factor that
    is called lifted, where `lift` has filled them with ``U.T @ factor``.
    """

    def __init__(self, program: Program, roles: Roles, ranks: list[int]) -> None:
        self.stacks, self.groups, self.ranks = program.stacks, roles.groups, ranks
        self.n_groups = len(roles.spheres) + 1
        self.widths = np.repeat(ranks, np.diff(program.offsets))
        self.starts = np.cumsum(np.append(0, self.widths)).astype(np.uint64)
        self.cuts = self.starts[program.offsets].tolist()
        self.weights = self.spread(roles.weights)
        self.bordered = [at for at, stack in enumerate(self.stacks) if stack.border.size]

    def spread(self, by_row: Array) -> Array:
        """Repeat a number for each row along that row."""
        return np.repeat(by_row, self.widths)

    def rows(self, flat: Array, at: int) -> tuple[Array, Array]:
        """Return views of a stack's rows and of its border's."""
        rows = flat[self.cuts[at] : self.cuts[at + 1]].reshape(-1, self.ranks[at])
        return rows[: self.stacks[at].places.size], rows[self.stacks[at].places.size :]

    def flat(self, factors: list[Array]) -> Array:
        """Return the flat form of the stacks' factors."""
        flat = np.zeros(self.cuts[-1])
        for at, factor in enumerate(factors):
            self.rows(flat, at)[0][:] = factor.reshape(-1, self.ranks[at])
        return flat

    def factors(self, flat: Array) -> list[Array]:
        """Undo `flat`."""
        shapes = (stack.places.shape for stack in self.stacks)
        return [self.rows(flat, at)[0].reshape(*shape, -1) for at, shape in enumerate(shapes)]

    def lift(self, flat: Array) -> Array:
        """Return a factor with the rows of its borders."""
        lifted = flat.copy() if self.bordered else flat
        for at in self.bordered:
            own, of_border = self.rows(lifted, at)
            np.dot(self.stacks[at].border.T, own, out=of_border)
        return lifted

    def lower(self, flat: Array, power: int = 1) -> Array:
        """Apply the adjoint of `lift`, in place. With a `power` of 2, it is for curvatures."""
        for at in self.bordered:
            (own, of_border), border = self.rows(flat, at), self.stacks[at].border
            own += np.dot(border if power == 1 else border**power, of_border)
            of_border[:] = 0.0
        return flat

    def sample(self, entries: Entries, left: Array, right: Array) -> Array:
        """Return entries of the symmetric part of ``left @ right.T``, for lifted factors."""
        return kernels.sample(entries.first, entries.second, self.starts, left, right)

    def add_product(self, entries: Entries, coefficients: Array, flat: Array, out: Array) -> Array:
        """Add twice a matrix times a lifted factor to `out`, and return that."""
        kernels.add_product(entries.first, entries.second, self.starts, coefficients, flat, out)
        return out

    def products(self, left: Array, right: Array) -> Array:
        """Return the inner product over each group."""
        return kernels.group_products(self.groups, self.n_groups, self.starts, left, right)

    def add_by_group(self, weights: Array, flat: Array, out: Array) -> Array:
        """Add a factor, with a weight for each group, to `out`, and return that."""
        kernels.add_by_group(self.groups, self.starts, weights, flat, out)
        return out

    def retract(self, flat: Array) -> Array:
        """Return a factor scaled onto its spheres."""
        squares = self.products(flat, self.weights * flat)
        squares[-1] = 1.0
        return self.add_by_group(squares**-0.5, flat, np.zeros_like(flat))
