"""Where one parameter may move: within a set, or freely."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from condgrad import sets
from condgrad._points import dense
from condgrad._support import notices
from condgrad._support.errors import OracleError
from condgrad._support.types import Array
from condgrad.protocols import Projectable, offers
from condgrad.sets._base import (
    ROUNDING,
    NormBall,
    as_array,
    as_set,
    furthest_inside,
    lmo_for_run,
    takes_complex,
)
from condgrad.sets._own import seen_set
from condgrad.torch._oracles import is_entrywise, tensor_lmo, unit
from condgrad.torch._tensors import length, widened

_MATRIX_BALLS = sets.NuclearBall, sets.SpectralBall, sets.ColumnL1Ball


class Free:
    """No constraint. The "vertex" lies down the gradient, as far from x as x is from 0, or 1.

    Under the heavy-ball schedules that is normalised momentum (Cutkosky and Mehta, 2020, "Momentum
    Improves Normalized SGD"), whose steps do not depend on the scale of the loss.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def stands_for(self, given: Any) -> bool:
        """Tell whether this is still the region of a group with that set."""
        return given is None

    def vertex(self, gradient: Tensor, x: Tensor) -> Tensor:
        """Return the point that a whole step would reach."""
        return x - length(x).clamp(min=1.0) * unit(gradient)

    def bring_in(self, parameter: Tensor) -> None:
        """Do nothing, since every point is allowed."""


class Confined:
    """A set, as it applies to one parameter.

    A ball of matrices sees a tensor as a matrix with one row for each index of its first axis.
    """

    def __init__(self, given: Any, parameter: Tensor, name: str) -> None:
        self.given, self.domain, self.name = given, as_set(given), name
        self.shape = tuple(parameter.shape) or (1,)
        if isinstance(self.domain, _MATRIX_BALLS):
            self.shape = self.shape[0], math.prod(self.shape[1:])
        try:
            self.domain.check_shape(self.shape)
            if parameter.is_complex() and not takes_complex(self.domain):
                raise ValueError(f"{self.domain} holds real points only")
        except ValueError as error:
            raise ValueError(f"{name} does not fit its set: {error}") from None
        like = widened(parameter.detach()).reshape(self.shape)
        self._seen = seen_set(self.domain, self.shape, False)
        self._own_lmo = lmo_for_run(self._seen)
        lmo = tensor_lmo(self.domain, like)
        self._lmo, self._is_entrywise = lmo or self._through_numpy, is_entrywise(lmo)
        self._settings = dict(vars(given)) if lmo else {}  # which that LMO has read once for all

    def stands_for(self, given: Any) -> bool:
        """Tell whether this is still the region of a group with that set."""
        return given is self.given and all(
            getattr(given, name, None) is value for name, value in self._settings.items()
        )

    def vertex(self, gradient: Tensor, x: Tensor) -> Tensor:
        """Return a point v of the set with the least ``<gradient, v>``.

        Where the gradient is zero every point ties, and v is x: in a box entry by entry, and in
        other sets for the tensor as a whole.
        """
        if gradient.shape == self.shape:
            vertex = self._lmo(gradient)
        else:
            vertex = self._lmo(gradient.reshape(self.shape)).reshape(gradient.shape)
        moves = (gradient.abs() if self._is_entrywise else length(gradient)).sign_()
        return x.lerp(vertex.to(x.dtype), moves.to(x.dtype))  # `torch.where` is far slower

    def _through_numpy(self, gradient: Tensor) -> Tensor:
        if not (g := _as_array(gradient)).any():  # the LMO might divide by its norm
            return torch.zeros_like(gradient)
        vertex = as_array(self._own_lmo(g))
        if vertex.shape != self.shape or not np.isfinite(vertex).all():
            raise OracleError(
                f"the LMO of {self.domain} gave no finite point of shape {self.shape}"
            )
        return gradient.new_tensor(vertex)

    def bring_in(self, parameter: Tensor) -> None:
        """Move a parameter into the set, with a warning, if it is outside by more than rounding."""
        if parameter.is_meta or not parameter.numel():
            return
        x, domain = _as_array(parameter).reshape(self.shape), self._seen
        if not np.isfinite(x).all():
            raise ValueError(f"{self.name} contains NaN or infinity")
        if (violation := domain.violation(x)) <= max(ROUNDING, torch.finfo(parameter.dtype).eps):
            return
        # A projection onto a sparse or low-rank ball would zero most of a layer's random start.
        if isinstance(domain, NormBall):
            x, how = x * (domain.radius / domain.norm(x)), "scaled down to fit"
        elif offers(domain, Projectable):
            x, how = domain.project(x), "projected onto it"
        else:
            x, how = furthest_inside(domain, dense(domain.start(self.shape)), x), "moved inside"
        notices.warn(
            f"{self.name} lay outside {domain} by {violation:.3g} of the set's size, and was {how}",
            stacklevel=2,
        )
        parameter.detach().copy_(torch.tensor(x).reshape(parameter.shape))


def _as_array(tensor: Tensor) -> Array:
    return as_array(widened(tensor).numpy(force=True).copy())
