"""The engine "fully-corrective": Newton's method on the weights of the vertices met so far.

Problem
    A smooth objective, with any penalty, on any set that has an LMO.
Iteration
    The iterate is a convex combination of atoms, which are answers of the LMO. A step adds the
    newest, minimises a quadratic model over the simplex of their weights, and searches the line.
Cost
    One LMO call and a few gradients a step, and work that is cubic in the number of atoms.
Source
    Holloway (1974), "An extension of the Frank and Wolfe method of feasible directions".
"""

from typing import cast

import numpy as np
from scipy import linalg

from condgrad._core import Oracle, Status
from condgrad._engines.base import Linearised, search
from condgrad._linalg.quadratic_program import StepRegion, minimise_quadratic
from condgrad._points.active_set import ActiveSet
from condgrad._points.algebra import flatten
from condgrad._support.resumable import declare
from condgrad._support.types import Array
from condgrad.protocols import HessianProducts, offers
from condgrad.steps._base import Segment


class Settings:
    """The engine's constants."""

    most_atoms = 1000  # past this many a step costs too much, so the lightest are merged
    most_spare = 500  # atoms without weight, whose scores must stay cheap beside the model
    most_corrections = 20  # in one step, so that checks and the LMO keep coming
    # Corrections go on while a spare atom, or a member, promises this share of the LMO's last gap.
    spare_share, member_share = 0.25, 0.1
    reach = 1e-5  # towards an atom, for a difference of gradients: between rounding and curvature


class FullyCorrective(Linearised):
    """The iterate as a mixture of atoms, and the objective's Hessian in their weights.

    An atom's row of that Hessian is measured when it joins, by one Hessian product or one
    difference of gradients, so on a quadratic every step is exact. On other functions BFGS updates
    keep it current, and it is measured anew once its errors have cost as much as that does.

    Atoms that have lost their weight are kept for a while. One that still promises enough joins
    again, in place of a call of the LMO.

    Attributes
    ----------
    members : ndarray
        The atoms that the model covers.
    hessian : ndarray
        ``(a - x) @ H @ (b - x)`` for all members a and b.
    debt : int
        The corrections that an exact model would not have needed.
    """

    _saved = declare("atoms", "members", "hessian", "debt")
    mark = "members"

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.atoms = ActiveSet(x, oracle.penalty(x))
        self.members, self.hessian, self.debt = np.zeros(0, int), np.zeros((0, 0)), 0

    def step(self) -> None:
        oracle, atoms, start = self.oracle, self.atoms, self.x
        new = atoms.include(self.vertex, oracle.penalty(self.vertex))
        gap, scores = oracle.gap(start, self.gradient, self.vertex), self._scores()
        for _ in range(Settings.most_corrections):
            if is_fresh := self.debt >= len(self.members):
                self._measure()
            if new in self.members:
                self.debt += 1
            else:
                self._admit(new)
            if not self._correct(scores):
                self.debt = Settings.most_atoms
                if is_fresh or self.x is not start:
                    break
                continue
            scores = self._scores()
            new = int(scores.argmin())
            if scores[new] > -Settings.spare_share * gap:
                new = self.members[scores[self.members].argmin()]
                if scores[new] >= -Settings.member_share * gap:
                    break
        if self.x is start:  # the model has failed, which leaves the plain step
            new = atoms.include(self.vertex, oracle.penalty(self.vertex))
            self._take(np.eye(1, len(atoms.weights), new)[0] - atoms.weights)
        self.ending = Status.STALLED if self.x is start else None
        self._tidy()
        self.move_to(self.x if self.x is not start else 1.0 * start)

    def _scores(self) -> Array:
        """Return the objective's slope from the iterate towards each atom."""
        scores = self.atoms.scores(self.gradient)
        return scores - self.atoms.weights @ scores

    def _row(self, atom: int) -> Array:
        """Return ``(a - x) @ H @ (atom - x)`` for every atom a."""
        oracle, atoms = self.oracle, self.atoms
        direction = atoms.combine(np.eye(1, len(atoms.weights), atom)[0] - atoms.weights)
        if offers(oracle.objective, HessianProducts):
            change = oracle.hessian_product(self.x, direction)
        else:
            segment, memo = Segment(oracle, self.x, self.gradient, direction), oracle.memo
            reach = Settings.reach
            reach = segment.within_domain(reach) if oracle.has_met_infinity else reach
            change = (oracle.gradient(segment.point(reach)) - self.gradient) / (reach or 1.0)
            oracle.memo = memo  # the line search is about to ask for the value at x
        row = atoms.products(flatten(change))
        return row - atoms.weights @ row

    def _measure(self) -> None:
        """Make the model afresh, over the atoms that have weight."""
        self.members, self.debt = np.flatnonzero(self.atoms.weights), 0
        if len(self.members) == 1:
            self.hessian = np.zeros((1, 1))
            return
        rows = np.array([self._row(atom)[self.members] for atom in self.members.tolist()])
        values, vectors = np.linalg.eigh(rows + rows.T)
        self.hessian = (vectors * np.abs(values / 2)) @ vectors.T

    def _admit(self, atom: int) -> None:
        """Border the Hessian by an atom's row, keeping it positive semidefinite."""
        row = self._row(atom)
        border = row[self.members]
        try:
            factor = linalg.cholesky(self._definite(row[atom]), lower=True, check_finite=False)
        except linalg.LinAlgError:
            border, explained, self.debt = 0 * border, 0.0, Settings.most_atoms
        else:
            solved = linalg.solve_triangular(factor, border, lower=True, check_finite=False)
            explained = solved @ solved
        corner = explained + abs(row[atom] - explained)
        self.hessian = np.block([[self.hessian, border[:, None]], [border, corner]])
        self.members = np.append(self.members, atom)

    def _definite(self, floor: float = 0.0) -> Array:
        """Return the Hessian plus a constant, which no change that sums to zero can see."""
        diagonal = np.abs(self.hessian.diagonal())
        shift = diagonal.mean() or abs(floor)
        return self.hessian + shift + np.diag(1e-13 * (diagonal + shift))

    def _correct(self, scores: Array) -> bool:
        """Search towards the model's minimum over the simplex, and tell whether that helped."""
        atoms, members = self.atoms, self.members
        weights, ones = atoms.weights[members], np.ones(len(members))
        region = StepRegion(-weights, 2 * ones, ones, 0.0, True)
        step = minimise_quadratic(self._definite(), scores[members], region, 0.0)
        if not abs(step.sum()) < 1e-3:  # rounding has left the model indefinite
            return False
        step -= step.sum() * (weights + step) / (1 + step.sum())
        change, before = np.zeros(len(scores)), self.gradient
        change[members] = step
        if (size := self._take(change)) == 0:
            return False
        response = atoms.products(flatten(self.gradient - before))[members]
        step, response = size * step, response - weights @ response
        hessian, modelled = self.hessian, self.hessian @ step
        bend, modelled_bend = step @ response, step @ modelled
        if bend > 1e-13 * np.abs(step) @ np.abs(scores[members]) and modelled_bend > 0:
            gained = np.outer(response, response / bend)
            hessian += gained - np.outer(modelled, modelled / modelled_bend)
        # The atoms are now measured from the new iterate, and those without weight leave.
        weights = atoms.weights[members]
        at_x, stays = hessian @ weights, weights > 0
        hessian += weights @ at_x - at_x - at_x[:, None]
        self.members, self.hessian = members[stays], hessian[stays][:, stays]
        return True

    def _take(self, change: Array) -> float:
        """Search along a change of the weights, move, and return the size."""
        atoms = self.atoms
        segment = _Reweighing(self.oracle, self.x, self.gradient, atoms, change)
        if size := search(segment):
            weights = atoms.weights + size * change
            atoms.weights = weights * (weights > 1e-15)
            self.x = cast(Array, segment.end(size))
            self.gradient = self.oracle.gradient(self.x)
        return size

    def _tidy(self) -> None:
        atoms = self.atoms
        if np.count_nonzero(atoms.weights) > Settings.most_atoms:
            light = atoms.weights * (atoms.weights <= np.median(atoms.weights[atoms.weights > 0]))
            total = light.sum()
            merged = atoms.include(atoms.combine(light / total), atoms.costs @ light / total)
            atoms.weights[: len(light)] -= light
            atoms.weights[merged] += total
        kept = atoms.reweigh(atoms.weights, Settings.most_spare)
        if np.array_equal(np.sort(self.members), np.flatnonzero(kept)[atoms.weights > 0]):
            self.members = (np.cumsum(kept) - 1)[self.members]
        else:
            self.members, self.hessian = np.zeros(0, int), np.zeros((0, 0))


class _Reweighing(Segment):
    """A change of the weights. An entry whose last atoms leave ends at exactly zero."""

    def __init__(
        self, oracle: Oracle, x: Array, gradient: Array, atoms: ActiveSet, change: Array
    ) -> None:
        direction, weights = atoms.combine(change), atoms.weights + change
        if ((weights <= 1e-15) & (atoms.weights > 0)).any():
            direction = np.where(atoms.support(weights), direction, -x)
        super().__init__(oracle, x, gradient, direction, 1.0, float(atoms.costs @ change))
