"""Newton steps on a working set of groups, for the ball of the group lasso."""

from typing import cast

import numpy as np

from condgrad._core import Oracle
from condgrad._engines.newton.model import Newton, Settings
from condgrad._kernels.reflections import reflect_groups
from condgrad._linalg.quadratic_program import HessianOperator, StepRegion, diagonal_of
from condgrad._support.types import Array
from condgrad.protocols import GroupForm


class OnGroups(Newton):
    """Newton steps in polar coordinates, on the groups in use and on those that promise most.

    A group is a length and a direction. The ball bounds the sum of the lengths, which is a linear
    constraint, and a length that reaches zero drops its group exactly. Turning is free.
    """

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        form = cast(GroupForm, oracle.problem.structure.form)
        self.radius, self.labels, self.sizes = form.radius, form.labels, np.bincount(form.labels)

    def model_move(self, x: Array, gradient: Array) -> Array:
        move = np.zeros(len(x))
        # What a unit of the budget can earn on a group is the norm of its gradient.
        lengths, earnings = (
            np.sqrt(np.bincount(self.labels, each * each)) for each in (x, gradient)
        )
        slack = self.radius - lengths.sum()
        is_spent = slack <= Settings.spent * self.radius > 0
        price = max(-float(gradient @ x), 0.0) / self.radius if is_spent else 0.0
        is_chosen = self._working_set(lengths, earnings, price)
        if len(working := np.flatnonzero(is_chosen[self.labels])) == 0:
            return move
        groups = (np.cumsum(is_chosen) - 1)[self.labels[working]]
        here, slope = x[working], gradient[working]
        lengths, earnings = lengths[is_chosen], earnings[is_chosen]
        is_new = lengths == 0
        facing = (
            np.where(is_new[groups], -slope, here) / np.where(is_new, earnings, lengths)[groups]
        )

        hessian = self.hessian(working)
        polar = _Polar(facing, groups, hessian)
        # To stay in the ball a turning group must curve inwards, at the price of the budget.
        # While steps are damped the price is overstated, so that no group turns too far.
        prices = np.maximum(price, self.damping * earnings)
        bends = (prices / np.where(is_new, np.inf, lengths))[groups]
        upper, cost = np.where(is_new[groups], 0.0, np.inf), np.zeros(len(working))
        lower, axes = -upper, polar.axes
        lower[axes], upper[axes], cost[axes], bends[axes] = -lengths, self.radius, 1.0, 0.0
        step = self.minimise(
            polar.hessian(hessian, bends),
            polar.into(polar.padded(slope))[: len(working)],
            StepRegion(lower, upper, cost, max(slack, 0.0), False),
        )
        growth, step[axes] = step[axes], 0.0
        turn = polar.out_of(step)[: len(working)]
        # The path is curved, so the chord to its far end need not descend.
        for share in 0.5 ** np.arange(20):
            grown = np.maximum(lengths + share * growth, 0.0)
            kept = np.minimum(grown / np.where(is_new, np.inf, lengths), 1.0)  # of its length
            turned = facing * grown[groups] + share * turn * kept[groups]
            move[working] = self._in_ball(turned, grown, groups) - here
            if slope @ move[working] < 0:
                break
        return move

    def _in_ball(self, entries: Array, planned: Array, groups: Array) -> Array:
        """Shorten groups that turning has made longer than planned, as far as the ball demands."""
        lengths = np.sqrt(np.bincount(groups, entries * entries))
        excess, room = np.maximum(lengths - planned, 0.0), max(self.radius - planned.sum(), 0.0)
        allowed = planned + excess * min(room / (excess.sum() or 1.0), 1.0)
        allowed *= min(self.radius / (allowed.sum() or 1.0), 1.0)
        return entries * (allowed / np.where(lengths > 0, lengths, 1.0))[groups]

    def _working_set(self, lengths: Array, earnings: Array, price: float) -> Array:
        """Tell which groups are in use, or are among those that earn most above the price."""
        is_chosen = lengths > 0
        newcomers = np.flatnonzero((earnings > price) & ~is_chosen)
        newcomers = newcomers[np.argsort(-earnings[newcomers], kind="stable")]
        room = max(2 * Settings.fewest_newcomers, self.sizes[is_chosen].sum())
        is_chosen[newcomers[: np.searchsorted(np.cumsum(self.sizes[newcomers]), room) + 1]] = True
        return is_chosen


class _Polar:
    """The orthogonal change of variables that makes one entry of each group its length.

    It is one Householder reflection for each group. Any intercepts come last, and are left alone.

    Attributes
    ----------
    axes : ndarray
        The entry that becomes each group's length: its largest, so that little is mixed.
    """

    def __init__(self, facing: Array, groups: Array, hessian: Array | HessianOperator) -> None:
        self.size = len(diagonal_of(hessian))
        self.facing, self.groups = facing, groups
        self.axes = np.lexsort((np.abs(facing), groups))[np.cumsum(np.bincount(groups)) - 1]
        leading, normals = facing[self.axes], facing.copy()
        normals[self.axes] += np.sign(leading)
        normals /= np.sqrt(1 + np.abs(leading))[groups]
        self.normals = normals
        self.signs = np.ones(self.size)
        self.signs[self.axes] = -np.sign(leading)

    def padded(self, vector: Array) -> Array:
        return np.append(vector, np.zeros(self.size - len(vector)))

    def _reflect(self, columns: Array) -> Array:
        matrix = np.array(columns.reshape(self.size, -1), order="C")
        reflect_groups(self.normals, self.groups, len(self.axes), matrix)
        return matrix.reshape(columns.shape)

    def into(self, columns: Array) -> Array:
        """Return a vector, or each column of a matrix, in polar coordinates."""
        return (self._reflect(columns).T * self.signs).T

    def out_of(self, vector: Array) -> Array:
        """Undo `into`."""
        return self._reflect(self.signs * vector)

    def hessian(self, given: Array | HessianOperator, added: Array) -> Array | HessianOperator:
        """Return a Hessian in polar coordinates, with something added to its diagonal."""
        added = self.padded(added)
        if not isinstance(given, HessianOperator):
            polar = np.ascontiguousarray(self.into(self.into(given).T))
            polar.flat[:: self.size + 1] += added
            return polar
        diagonal = given.diagonal + added
        along = self.facing**2 * given.diagonal[: len(self.groups)]
        diagonal[self.axes] = np.bincount(self.groups, along)
        return HessianOperator(
            diagonal, lambda step: self.into(given.product(self.out_of(step))) + added * step
        )
