"""Marginal gains of the two utilities over sparse ratings.

A user's state is their best rating among the chosen items (facility location), or the sum of
those ratings (`concave`, whose utility is the square root of that sum).
"""

import math

import numpy as np

from condgrad._kernels import inner_kernel, kernel
from condgrad._support.types import Array


@inner_kernel
def _gain(rating: float, state: float, concave: bool) -> float:
    return math.sqrt(state + rating) - math.sqrt(state) if concave else max(rating - state, 0.0)


@kernel
def gains(
    ratings: Array, users: Array, starts: Array, items: Array, states: Array, concave: bool
) -> Array:
    """Return what each of `items` adds, from the ratings by item."""
    out = np.empty(len(items))
    for place, item in enumerate(items):
        total = 0.0
        for at in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
            total += _gain(ratings[at], states[users[at]], concave)
        out[place] = total
    return out


@inner_kernel
def take(
    ratings: Array, users: Array, starts: Array, items: Array, states: Array, concave: bool
) -> None:
    """Bring the users' states up to date with more items."""
    for item in items:
        for at in range(starts[item], starts[item + 1]):
            held = states[users[at]]
            states[users[at]] = held + ratings[at] if concave else max(held, ratings[at])


@inner_kernel
def add_sampled_gains(
    ratings: Array,
    items: Array,
    starts: Array,
    users: Array,
    uniforms: Array,
    x: Array,
    concave: bool,
    out: Array,
) -> None:
    """Add ``f(R + j) - f(R - j)`` of each given user, from the ratings by user.

    Each user has a set R of their own, which holds an item if its uniform draw is below x.
    """
    shift = 0
    for user in users:
        first, last = starts[user], starts[user + 1]
        state = runner_up = 0.0
        for at in range(first, last):
            if uniforms[shift + at - first] < x[items[at]]:
                runner_up = max(runner_up, min(state, ratings[at]))
                state = state + ratings[at] if concave else max(state, ratings[at])
        for at in range(first, last):
            without = state
            if uniforms[shift + at - first] < x[items[at]]:
                without = (
                    max(state - ratings[at], 0.0)
                    if concave
                    else runner_up
                    if ratings[at] == state
                    else state
                )
            out[items[at]] += _gain(ratings[at], without, concave)
        shift += last - first


@inner_kernel
def _surplus(rating: float, level: float, concave: bool) -> tuple[float, float]:
    """Return a rating's term in a user's modular upper bound, and its derivative in the level."""
    if not concave:
        return (rating - level, -1.0) if rating > level else (0.0, 0.0)
    if rating >= 4 * level * level:
        return math.sqrt(rating) - level, -1.0
    return rating / (4 * level), -rating / (4 * level * level)


@kernel
def surpluses(ratings: Array, users: Array, starts: Array, levels: Array, concave: bool) -> Array:
    """Return the weights c with ``f(S) <= sum(levels) + sum(c[S])`` for every S."""
    out = np.zeros(len(starts) - 1)
    for item in range(len(out)):
        for at in range(starts[item], starts[item + 1]):
            out[item] += _surplus(ratings[at], levels[users[at]], concave)[0]
    return out


@inner_kernel
def add_level_slopes(
    ratings: Array,
    users: Array,
    starts: Array,
    items: Array,
    levels: Array,
    concave: bool,
    out: Array,
) -> None:
    """Add the gradient in the levels of ``sum(c[items])``."""
    for item in items:
        for at in range(starts[item], starts[item + 1]):
            out[users[at]] += _surplus(ratings[at], levels[users[at]], concave)[1]
