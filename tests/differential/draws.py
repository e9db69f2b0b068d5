"""One seed, one problem: an objective on a set, with a penalty, constraints and a way to solve."""

import cvxpy as cp
import numpy as np

from condgrad import penalties
from tests.differential.chance import Chance
from tests.differential.disguises import subclass, wrapper
from tests.differential.limits import draw_limits
from tests.differential.losses import draw_loss

SMOOTH_METHODS = ["corrective", "refined", "fw", "fw-backtracking", "away", "pairwise", "sliding"]
SMOOTH_METHODS += ["blended-pairwise", "boosted", "alfcg", "sag", "svrg"]


class Draw:
    """A problem in the well-scaled z and b, with values in units of `loss.scale`."""

    def __init__(self, seed):
        rng = Chance(seed)
        self.loss = loss = draw_loss(rng)
        self.region = region = loss.region

        self.penalty, self.strength = None, 0.0
        # On a composite objective, both penalties work on every set.
        offered = sorted(region.penalties) if loss.is_smooth else ["L1", "SquaredL2"]
        if offered and loss.takes_penalty and rng.happens(0.35):
            self.penalty = rng.named(*offered)
            is_weak = self.penalty == "SquaredL2" and rng.happens(0.5, "weak")
            weight = 10 ** (rng.uniform(-16, -6) if is_weak else rng.uniform(-3, 1))
            self.strength = weight / region.unit.max() ** (1 if self.penalty == "L1" else 2)

        self.limits = draw_limits(rng, region) if loss.is_smooth and rng.happens(0.35) else []
        self.is_feasible = all(limit.is_feasible for limit in self.limits)
        self.equalities = np.vstack([part.equalities for part in (region, *self.limits)])

        methods = SMOOTH_METHODS if loss.is_smooth else ["composite-basic", "hybrid-polyak"]
        methods = ["cgal", "hcgm"] if self.limits else methods
        self.method = rng.named(*methods) if rng.happens(0.15) else "auto"
        self.tol = rng.pick(1e-3, 1e-3, 1e-5) if self.limits else rng.pick(1e-6, 1e-6, 1e-4, 1e-8)
        self.starts_at_optimum = rng.happens(0.1, "optimal-start")
        self.disguise = rng.named(subclass, wrapper) if rng.happens(0.2) else None
        self.pause = rng.count(0, 12) if rng.happens(0.15, "resumed") else None
        self.description = " ".join(
            [*rng.notes, f"shape={loss.shape} units=1e±{rng.decades} tol={self.tol:g}"]
        )

    def problem(self):
        strength = self.strength * self.loss.scale
        problem = self.loss.build(
            self.region.build(),
            penalty=getattr(penalties, self.penalty)(strength) if self.penalty else None,
            constraints=[limit.build() for limit in self.limits] or None,
        )
        return self.disguise(problem) if self.disguise else problem

    def penalty_weights(self):
        unit = self.region.unit
        return self.strength * (unit if self.penalty == "L1" else unit**2 / 2)

    def value(self, z, b):
        terms = np.abs(z) if self.penalty == "L1" else z**2
        return float(self.loss.value(z, b) + self.penalty_weights() @ terms)

    def model(self, z, b):
        """Return CVXPY's objective and constraints."""
        value = self.loss.model(z, b)
        if self.penalty:
            value += self.penalty_weights() @ (cp.abs(z) if self.penalty == "L1" else cp.square(z))
        rows = [row for part in (self.region, *self.limits) for row in part.model(z)]
        if len(self.equalities):
            rows.append(self.equalities[:, :-1] @ z == self.equalities[:, -1])
        return value, rows

    def rounding(self, z, b):
        underflow = 1e-100  # a logistic loss this small may be flushed to zero
        return float(self.loss.rounding(z, b) + 1e-14 * self.penalty_weights().sum() + underflow)

    def made_feasible(self, z):
        """Return a point near z that is feasible up to rounding: at worst, the known one."""
        inside, E = self.region.inside, self.equalities[:, :-1]
        step = z - inside
        step -= np.linalg.lstsq(E, E @ step, rcond=1e-13)[0]
        for share in (0, *np.logspace(-15, -0.5, 30)):
            z = inside + (1 - share) * step
            if max(part.excess(z) for part in (self.region, *self.limits)) <= 1e-15:
                return z
        return inside
