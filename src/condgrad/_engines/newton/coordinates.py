"""Newton steps on a working set of coordinates, for boxes, simplices and l1 balls."""

from typing import cast

import numpy as np

from condgrad._core import Oracle
from condgrad._engines.newton.model import Newton, Settings
from condgrad._linalg import budget_box
from condgrad._linalg.quadratic_program import StepRegion
from condgrad._regression.regression import regression_of
from condgrad._support.types import Array
from condgrad.protocols import BudgetBox


class OnCoordinates(Newton):
    """Newton steps on the support and on the coordinates that promise most.

    Within a step each coordinate keeps its sign, which makes ``sum(|x|)`` linear.
    """

    def __init__(self, oracle: Oracle, x: Array) -> None:
        super().__init__(oracle, x)
        self.box = box = cast(BudgetBox, oracle.problem.structure.form)
        self.has_kinks = box.budget < np.inf or self.l1 > 0
        self.never_rise = np.flatnonzero(box.upper <= 0)
        self.never_fall = np.flatnonzero(box.lower >= 0)
        rows = regression_of(oracle.objective)
        self.n_predictions = rows.n_samples * x.size // x.shape[-1] if rows else np.inf

    def model_move(self, x: Array, gradient: Array) -> Array:
        box, move = self.box, np.zeros(len(x))
        slack = box.budget - np.abs(x).sum()
        working, signs = self._working_set(x, gradient, slack)
        if len(working) == 0:
            return move
        here, lower, upper = x[working], box.lower[working], box.upper[working]
        if self.has_kinks:
            lower = np.where(signs > 0, np.maximum(lower, 0.0), lower)
            upper = np.where(signs < 0, np.minimum(upper, 0.0), upper)
        region = StepRegion(
            np.minimum(lower - here, 0.0),
            np.maximum(upper - here, 0.0),
            signs if box.budget < np.inf else np.zeros(len(working)),
            slack if box.budget < np.inf else 0.0,
            box.spend_all,
        )
        step = self.minimise(self.hessian(working), gradient[working] + self.l1 * signs, region)
        target = np.clip(here + step[: len(here)], lower, upper)
        if self.has_kinks:  # an entry that the budget forces to zero gets there only to rounding
            target[(np.abs(target) <= 1e-11 * np.abs(here)) & (lower * upper <= 0)] = 0.0
        move[working] = self._on_budget(target, lower, upper) - here
        return move

    def _working_set(self, x: Array, gradient: Array, slack: float) -> tuple[Array, Array]:
        """Return the support and the most promising other coordinates, with their signs."""
        box = self.box
        if not self.has_kinks:
            can_move = np.where(gradient > 0, x > box.lower, x < box.upper)
            working = np.flatnonzero(can_move | ((box.lower < x) & (x < box.upper)))
            return working, np.zeros(len(working))
        support = np.flatnonzero(x != 0)
        # What a unit of the budget earns on each coordinate, and what it earns now.
        earnings = np.abs(gradient)
        earnings[self.never_rise] = gradient[self.never_rise]
        earnings[self.never_fall] = -gradient[self.never_fall]
        earnings[support] = -np.inf
        price = -np.inf if box.spend_all else self.l1
        if len(support) and slack <= Settings.spent * box.budget < np.inf:
            held = x[support]
            earned = -gradient[support] * np.sign(held)
            stakes = np.abs(held) * ((box.lower[support] < held) & (held < box.upper[support]))
            price = max(price, earned @ stakes / stakes.sum() if stakes.any() else earned.min())
        newcomers = np.flatnonzero(earnings > price)
        newcomers = newcomers[box.lower[newcomers] < box.upper[newcomers]]
        # With budget to spare and more coordinates than predictions, more would only fill in zeros.
        is_ample = slack > Settings.spent * box.budget and len(support) > self.n_predictions
        room = max(Settings.fewest_newcomers, 0 if is_ample else len(support))
        if len(newcomers) > room:
            newcomers = newcomers[np.argpartition(earnings[newcomers], -room)[-room:]]
        working = np.sort(np.concatenate([support, newcomers]))
        rises = (box.lower[working] >= 0) | ((gradient[working] < 0) & (box.upper[working] > 0))
        return working, np.where(x[working] == 0, 2.0 * rises - 1, np.sign(x[working]))

    def _on_budget(self, target: Array, lower: Array, upper: Array) -> Array:
        """Undo the error that an ill-conditioned model leaves in the budget."""
        box, spent = self.box, np.abs(target).sum()
        if not (spent > box.budget or (box.spend_all and spent > 0)):
            return target
        scaled, rounding = target * (box.budget / spent), 1e-14 * box.budget
        if (lower - rounding <= scaled).all() and (scaled <= upper + rounding).all():
            return scaled
        signs = np.sign(lower + upper)  # which a step does not change
        return budget_box.project(target, lower, upper, box.budget, rate=signs, cost=signs)
