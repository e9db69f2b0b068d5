"""ALFCG's accumulator, shared by the step rule and the compiled loop.

Its state is one array, the ledger, whose entries are named below.
"""

import math

from condgrad._kernels import inner_kernel
from condgrad._support.types import Array

# Settings: rho; the unit in which gradients are measured; beta; 0, 1 or 2 for FS, MVR1 or MVR2.
BASE, UNIT, NOISE, VARIANT = range(4)
# The sum of the (L |dx|)^2, the largest of them, their number, and the current alpha and L.
TOTAL, LARGEST, STEPS, WEIGHT, CURVATURE = range(4, 9)
# The weight that FS gives the newest batch for each unit of length moved; 0 in the paper.
FORGETTING = 9
SIZE = 10


@inner_kernel
def record(ledger: Array, squared_move: float) -> None:
    """Update the momentum weight and the curvature after a step."""
    term = (ledger[CURVATURE] / ledger[UNIT]) ** 2 * squared_move
    ledger[TOTAL] += term
    ledger[LARGEST] = max(ledger[LARGEST], term)
    ledger[STEPS] += 1
    with_noise = 1 + ledger[TOTAL] + ledger[NOISE] * ledger[STEPS]
    ledger[CURVATURE] = ledger[BASE] * math.sqrt(1 + ledger[TOTAL])
    if ledger[VARIANT] == 1:
        ledger[WEIGHT] = 1 / math.sqrt(with_noise)
        ledger[CURVATURE] /= ledger[WEIGHT] ** 0.5
    elif ledger[VARIANT] == 2:
        candidate = ((1 + ledger[NOISE] + ledger[LARGEST]) / with_noise) ** (2 / 3)
        ledger[WEIGHT] = min(ledger[WEIGHT], candidate)
        ledger[CURVATURE] /= ledger[WEIGHT] ** 0.25
    elif ledger[FORGETTING]:
        ledger[WEIGHT] = min(ledger[FORGETTING] * math.sqrt(squared_move), 1.0)
