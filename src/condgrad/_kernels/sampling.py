"""Uniform batches without replacement."""

import numpy as np

from condgrad._kernels import kernel
from condgrad._support.types import Array


@kernel
def draw_batches(deck: Array, uniforms: Array, size: int) -> Array:
    """Return one index for each uniform; every run of `size` is a uniformly drawn subset.

    Each batch is a partial Fisher-Yates shuffle of `deck`, which stays a permutation.
    """
    drawn = np.empty(len(uniforms), np.int64)
    if size == 1:
        for at in range(len(uniforms)):
            drawn[at] = int(uniforms[at] * len(deck))
        return drawn
    for start in range(0, len(uniforms), size):
        for place in range(size):
            other = np.uint64(place + int(uniforms[start + place] * (len(deck) - place)))
            drawn[start + place] = deck[other]
            deck[other], deck[place] = deck[place], drawn[start + place]
    return drawn
