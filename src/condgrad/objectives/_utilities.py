"""Monotone submodular set functions, as the greedy methods see them."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._kernels import coverage
from condgrad._support import checks, clock
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Matrix
from condgrad.objectives._base import Objective
from condgrad.sets import Matroid

_SAMPLED_SETS = 200


class Tally:
    """A growing set of items, with its value and what other items would add."""

    block_size = 1  # how many gains cost about as much as one

    def __init__(self, utility: "Utility", items: list[int]) -> None:
        self.utility, self.items = utility, list(items)
        self.value = utility.value_of(self.items)

    def gains_of(self, items: list[int]) -> list[float]:
        """Return what each of some items outside the set adds."""
        return [self.utility.value_of([*self.items, item]) - self.value for item in items]

    def gains(self) -> Array:
        """Return what each item adds; 0 for those in the set."""
        gains = np.zeros(self.utility.shape)
        others = np.delete(np.arange(len(gains)), self.items)
        gains[others] = self.gains_of(others.tolist())
        if gains.min() < -1e-9 * max(abs(self.value), gains.max()):
            raise OracleError(f"the set function is not monotone: item {gains.argmin()} lowers it")
        return np.maximum(gains, 0.0)

    def add(self, item: int) -> None:
        """Take one more item."""
        self.items.append(item)
        self.value = self.utility.value_of(self.items)


class Utility(Objective):
    """A monotone submodular set function, and its multilinear extension ``E f(R)``.

    The random set R holds each item j with probability ``x[j]``. A sample of the gradient is the
    gains ``f(R + j) - f(R - j)``, and a batch keeps its uniform draws, to serve at two points.
    """

    maximised = True
    n_samples = None
    check_size: int
    usual_batch_size: int
    n_calls = 0  # of the set function or of a gain, in this run

    @abstractmethod
    def value_of(self, items: list[int]) -> float:
        """Return the value of a set."""

    @abstractmethod
    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any: ...

    @abstractmethod
    def batch_gradient(self, x: Array, batch: Any) -> Array: ...

    def tally(self, items: list[int]) -> Tally:
        return Tally(self, items)

    def _for_run(self, rng: np.random.Generator) -> Objective:
        return copy.copy(self)  # with a count of its own

    def value(self, x: Array) -> float:
        """Return the value at a 0/1 vector; elsewhere, the mean over 200 seeded draws."""
        x = checks.array("x", x, ndim=1)
        draws = np.random.default_rng(0)
        n_sets = 1 if np.isin(x, (0, 1)).all() else _SAMPLED_SETS
        sets = (np.flatnonzero(draws.random(self.shape) < x).tolist() for _ in range(n_sets))
        return float(np.mean([self.value_of(items) for items in sets]))

    def gradient(self, x: Array) -> Array:
        """Return an estimate of the extension's gradient from seeded draws."""
        batch = self.draw_samples(np.random.default_rng(0), max(self.check_size, _SAMPLED_SETS), x)
        return self.batch_gradient(checks.array("x", x, ndim=1), batch)


class OwnUtility(Utility):
    """A user's set function."""

    check_size = usual_batch_size = 1

    def __init__(self, fun: Callable[[Array], float], n_items: int) -> None:
        self._fun, self.shape = fun, (n_items,)

    def value_of(self, items: list[int]) -> float:
        clock.poll()
        self.n_calls += 1
        if not math.isfinite(value := float(self._fun(np.array(sorted(items), int)))):
            what = "NaN" if math.isnan(value) else "infinity"
            raise OracleError(f"the set function returned {what} for {sorted(items)}")
        return value

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        return rng.random((size, *self.shape))

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        total = np.zeros(self.shape)
        for uniforms in batch:
            tally = self.tally(np.flatnonzero(uniforms < x).tolist())
            total += tally.gains()
            for item in tally.items:
                total[item] += tally.value - self.value_of(
                    [each for each in tally.items if each != item]
                )
        return total / len(batch)


class Ratings(Utility):
    """The sum over users of their best rating in a set, or of the root of their ratings' sum."""

    def __init__(self, ratings: Matrix, concave: bool) -> None:
        by_user = sparse.csr_array(checks.matrix("ratings", ratings))
        if by_user.nnz and by_user.data.min() < 0:
            entries, at = by_user.tocoo(), by_user.data.argmin()
            place = int(entries.row[at]), int(entries.col[at])
            raise ValueError(f"ratings must not be negative, got {entries.data[at]:g} at {place}")
        self.by_user, self.by_item = (
            (each.data, each.indices.astype(np.uint32), each.indptr.astype(np.int64))
            for each in (by_user, by_user.tocsc())
        )
        self.concave, self.check_size, self.shape = concave, by_user.shape[0], by_user.shape[1:]
        self.usual_batch_size = 64

    def value_of(self, items: list[int]) -> float:
        return self.tally(items).value

    def tally(self, items: list[int]) -> "_RatingsTally":
        return _RatingsTally(self, items)

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        users, starts = rng.integers(self.check_size, size=size), self.by_user[2]
        return users, rng.random(int((starts[users + 1] - starts[users]).sum()))

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        (users, uniforms), total = batch, np.zeros(self.shape)
        coverage.add_sampled_gains(*self.by_user, users, uniforms, x, self.concave, total)
        return total * (self.check_size / len(users))

    def tight_bound(self, matroid: Matroid, tally: Tally) -> float:
        """Bound the optimum through a level for each user, above which ratings simply add up.

        For facility location this is the dual of the linear relaxation. Polyak's subgradient
        steps, aimed at the best known value, choose the levels.
        """
        states = cast(_RatingsTally, tally).states
        levels = np.sqrt(states) / 2 if self.concave else states.copy()
        best, boldness, idle = math.inf, 1.0, 0
        for _ in range(150):
            clock.poll()
            weights = coverage.surpluses(*self.by_item, levels, self.concave)
            items = matroid.cheapest_base(-weights)
            bound = float(levels.sum() + weights[items].sum())
            best, idle = min(best, bound), 0 if bound < best else idle + 1
            boldness *= 0.5 if idle % 5 == 4 else 1.0
            slopes = np.ones(len(levels))
            coverage.add_level_slopes(*self.by_item, items, levels, self.concave, slopes)
            slopes[(levels == 0) & (slopes > 0)] = 0.0
            if best <= tally.value * (1 + 1e-9) or not slopes.any():
                break
            levels = np.maximum(
                levels - boldness * (bound - tally.value) / (slopes @ slopes) * slopes, 0.0
            )
        return best

    def _identity(self) -> dict[str, object]:
        return {"ratings": self.by_user, "concave": self.concave}


class _RatingsTally(Tally):
    utility: Ratings
    block_size = 64

    def __init__(self, utility: Ratings, items: list[int]) -> None:
        self.utility, self.items, self.states = utility, [], np.zeros(utility.check_size)
        self._take(items)

    def _take(self, items: list[int]) -> None:
        clock.poll()
        utility = self.utility
        coverage.take(*utility.by_item, np.array(items, np.int64), self.states, utility.concave)
        self.items += items
        self.value = float((np.sqrt(self.states) if utility.concave else self.states).sum())
        utility.n_calls += 1

    def add(self, item: int) -> None:
        self._take([item])

    def _gains(self, items: Array) -> Array:
        clock.poll()
        return coverage.gains(*self.utility.by_item, items, self.states, self.utility.concave)

    def gains_of(self, items: list[int]) -> list[float]:
        self.utility.n_calls += len(items)
        gains: list[float] = self._gains(np.array(items, np.int64)).tolist()
        return gains

    def gains(self) -> Array:
        self.utility.n_calls += self.utility.shape[0] - len(self.items)
        gains = self._gains(np.arange(self.utility.shape[0]))
        gains[self.items] = 0.0
        return gains
