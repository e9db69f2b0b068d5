"""The random choices that all parts of a draw share."""

import numpy as np
from scipy import sparse


class Chance(np.random.Generator):
    def __init__(self, seed):
        super().__init__(np.random.PCG64(seed))
        self.decades = self.pick(0, 0, 3, 6, 6)
        self.notes = []

    def pick(self, *options):
        return options[self.integers(len(options))]

    def count(self, least, most):
        return int(self.integers(least, most + 1))

    def happens(self, probability, note=None):
        outcome = bool(self.random() < probability)
        if outcome and note:
            self.notes.append(note)
        return outcome

    def named(self, *options):
        """Pick an option, and mention it in the draw's description."""
        option = self.pick(*options)
        self.notes.append(getattr(option, "__name__", str(option)))
        return option

    def units(self, size=None):
        return 10 ** self.uniform(-self.decades, self.decades, size)

    def numbers(self, *shape):
        """Return entries of about unit size: now and then whole ones, which tie."""
        values = self.normal(size=shape)
        return values.round() if self.happens(0.2) else values

    def rows(self, n_rows, size):
        """Return rows with some zeros, but never only zeros."""
        A = self.numbers(n_rows, size) * (self.random((n_rows, size)) < self.pick(0.1, 0.5, 1))
        A[np.arange(n_rows), self.integers(size, size=n_rows)] = self.pick(-1, 1)
        return A

    def stored(self, A):
        return sparse.csr_array(A) if self.happens(0.25, "sparse") else A.copy()
