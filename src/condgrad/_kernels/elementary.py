"""Exponential and logarithm in plain arithmetic, so that loops over them vectorise.

Calls into the C library are made one number at a time, and would cost as much as the pass over
the data. These are accurate to a few units in the last place, on the ranges that losses need.
"""

import math

import numpy as np

from condgrad._kernels import strict_kernel

# log(2) in two parts; the first has trailing zeros, so that its multiples are exact.
_LOG2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves it in the low bits with the exponent's bias.
_ROUNDER = 1.5 * 2**52 + 1023
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(14)])
_ATANH_SERIES = 2 / np.arange(1, 32, 2)


@strict_kernel
def exp_of_negative(x: float) -> float:
    """Return ``exp(x)`` for x <= 0. Results below 1e-260 are flushed to zero."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    halvings = shifted - _ROUNDER
    rest = (x - halvings * _LOG2_HIGH) - halvings * _LOG2_LOW
    # Even and odd powers apart: two short chains of operations run side by side.
    square, even, odd = rest * rest, 0.0, 0.0
    for k in range(7):
        even = even * square + _EXP_SERIES[12 - 2 * k]
        odd = odd * square + _EXP_SERIES[13 - 2 * k]
    power = np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)
    return 0.0 if x < -600.0 else (even + odd * rest) * power


@strict_kernel
def log1p_of_fraction(x: float) -> float:
    """Return ``log(1 + x)`` for x from 0 to 1, as ``2 atanh(x / (2 + x))``."""
    ratio = x / (2.0 + x)
    floored = max(ratio, 1e-20)  # subnormal numbers are slow
    square = floored * floored
    fourth, even, odd = square * square, 0.0, 0.0
    for k in range(8):
        even = even * fourth + _ATANH_SERIES[14 - 2 * k]
        odd = odd * fourth + _ATANH_SERIES[15 - 2 * k]
    return (even + odd * square) * ratio
