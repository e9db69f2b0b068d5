"""The published methods for submodular maximisation, which the greedy engine also builds on."""

import copy
import math
from collections.abc import Callable

from condgrad import gradients
from condgrad._core import Certificate, Method, Oracle, Problem, State
from condgrad._engines.greedy.continuous import GreedyState, certify_subset
from condgrad._engines.greedy.polished import GreedyItems
from condgrad._support.types import Point
from condgrad.gradients._sampled import Sampled as SampledEstimator
from condgrad.objectives._utilities import Ratings, Utility
from condgrad.steps._schedules import Schedule

_MOST_BATCH_RATINGS = 100_000


class SubmodularMethod(Method):
    """A method for `objectives.Submodular` and `objectives.SetFunction`."""

    _kinds = frozenset({"submodular"})

    def missing(self, problem: Problem) -> str | None:
        return None if problem.structure.is_submodular else "a submodular objective"

    def certify_point(self, checker: Oracle, x: Point) -> Certificate:
        return certify_subset(checker, x)


class ContinuousGreedy(SubmodularMethod):
    """From 0, add ``v / T`` at each of T steps, where v maximises the gradient estimate.

    T is the run's `max_iter`, by default 1,000, and the run is then completed. For a set function
    the bases v are merged as they come by swap rounding, which loses nothing in expectation. Eight
    such roundings are kept. At the end each exchanges items for others in the fractional point's
    support wherever that raises its value, which the paper does not do, and the best is returned.
    A callback's `x` is the fractional point.

    Parameters
    ----------
    estimator : gradients.Estimator
        If `gradients.OneSample` has no `weight`, it gets the paper's ``1 / t``, which is
        ``steps.Decay(1, 0)``, on a smooth function, but ``t^(-2/3)`` on a set function. There a
        sampled gain jumps as x passes a draw, so the corrections are noisy, and ``1 / t`` forgets
        that noise too slowly. On ratings the default batch is a quarter of the users and at least
        256, but is cut, to no fewer than 64, if it would hold over 100,000 ratings.
    exchanges : bool, default True
        False leaves the roundings as they are, as in the paper.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe",
    Theorem 3.

    Chekuri, Vondrak and Zenklusen (2010), "Dependent Randomized Rounding via Exchange Properties
    of Combinatorial Structures".
    """

    def __init__(self, estimator: gradients.Estimator, exchanges: bool = True) -> None:
        self.estimator, self.exchanges = estimator, bool(exchanges)

    def default_budget(self, problem: Problem) -> tuple[float | None, float | None]:
        return 1000, None

    def next_check(self, state: State) -> tuple[float, float]:
        assert isinstance(state, GreedyState)
        return state.oracle.iteration + math.ceil(state.horizon / 10), math.inf

    def init(self, oracle: Oracle, x: Point) -> State:
        horizon = oracle.max_iter if oracle.max_iter < math.inf else 1000
        utility, estimator = oracle.objective.original, copy.deepcopy(self.estimator)
        if isinstance(estimator, SampledEstimator) and isinstance(utility, Utility):
            estimator.batch_size = estimator.batch_size or _batch_size(utility)
        return GreedyState(oracle, x, estimator, max(int(horizon), 1), combines=self.exchanges)

    def _identity(self) -> dict[str, object]:
        return {"name": self.name, "estimator": self.estimator, "exchanges": self.exchanges}


def _batch_size(utility: Utility) -> int:
    """Return a batch in which every user comes up often, since a few may hold most of the value."""
    if not isinstance(utility, Ratings):
        return utility.usual_batch_size
    n_users, n_ratings = utility.check_size, len(utility.by_user[0])
    affordable = _MOST_BATCH_RATINGS * n_users // max(n_ratings, n_users)
    return max(min(max(n_users // 4, 256), affordable), utility.usual_batch_size)


def continuous_greedy(kind: Callable[..., gradients.Estimator]) -> Callable[..., Method]:
    """Return the builder of continuous greedy with one kind of momentum."""

    def build(
        *,
        batch_size: int | None = None,
        weight: Schedule | float | None = None,
        exchanges: bool = True,
    ) -> Method:
        return ContinuousGreedy(kind(batch_size=batch_size, weight=weight), exchanges)

    return build


def growing_greedy(
    *, batch_size: int = 1, power: float = 2.0, max_batch_size: int = 1000, exchanges: bool = True
) -> Method:
    """Build continuous greedy on ever larger batches."""
    return ContinuousGreedy(
        gradients.Growing(batch_size=batch_size, power=power, max_batch_size=max_batch_size),
        exchanges,
    )


class LazyGreedy(SubmodularMethod):
    """Take the item with the largest gain, again and again, all in one step.

    Gains only fall, so an old gain is renewed only when it is the largest. The result is within
    ``1 - 1/e`` of the optimum under a size limit, and within one half for any matroid.

    References
    ----------
    Minoux (1978), "Accelerated Greedy Algorithms for Maximizing Submodular Set Functions".
    """

    def missing(self, problem: Problem) -> str | None:
        return None if problem.structure.is_set_function else "a set function"

    def init(self, oracle: Oracle, x: Point) -> State:
        return GreedyItems(oracle, x)
