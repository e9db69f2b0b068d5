"""What the lazy directions share: the progress that a step must promise to spare an LMO call."""

import math

from condgrad._support.resumable import Resumable, declare

# The vertices without weight that are kept to stand in for the LMO.
CACHED = 500


class GapEstimate(Resumable):
    """An estimate of the Frank-Wolfe gap, which falls whenever the LMO shows it to be too high.

    It is Phi in Algorithm 2 of Braun, Pokutta and Zink (2017), "Lazifying Conditional Gradient
    Algorithms", with their accuracy K set to 2.
    """

    _saved = declare("value")

    def __init__(self) -> None:
        self.value = math.inf

    def is_met_by(self, descent: float) -> bool:
        """Tell whether a direction with this rate of descent is good enough to follow."""
        return descent >= self.value / 2 and descent > 0

    def falls(self, gap: float) -> bool:
        """Take note of the true gap, and tell whether it was too small to be worth a step."""
        if self.value == math.inf:
            self.value = gap / 2
        if self.is_met_by(gap):
            return False
        self.value = min(self.value / 2, gap)
        return True
