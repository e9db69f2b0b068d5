"""Sets that ``A @ x`` can be asked to lie in, beyond intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._support.own import Shield, overrides, safely
from condgrad._support.types import Array
from condgrad.protocols import Projectable, offers
from condgrad.sets._base import ConvexSet


class SecondOrderCone:
    """The cone of the vectors with ``z[0] >= ||z[1:]||``.

    Pass it as ``Linear(A, within=SecondOrderCone())`` to bound the norm of the other entries of
    ``A @ x`` by the first.
    """

    def project(self, z: Array) -> Array:
        """Return the nearest point of the cone."""
        height, spread = z[0], np.linalg.norm(z[1:])
        if spread <= abs(height):
            return z if height >= 0 else np.zeros_like(z)
        return 0.5 * (height + spread) * np.append(1.0, z[1:] / spread)


def projection_onto(target: Any, size: int) -> Callable[[Array], Array]:
    """Return the projection onto a built-in set, or onto any object with a `project` method."""
    if not offers(target, Projectable):
        raise TypeError(f"within needs a set with a project method, got {target!r}")
    if isinstance(target, ConvexSet):
        target.check_shape((size,))
        shielded = Shield(target.project)
        vars(shielded)["__self__"] = target  # as a bound method has
        return shielded if overrides(target, "project") else target.project
    return lambda z: np.asarray(safely(target.project, z), float)
