"""One step of each method, on the parameters that have a gradient."""

import math
from dataclasses import dataclass
from typing import Any, cast

import torch
from torch import Tensor

from condgrad._kernels import alfcg
from condgrad._points import inner, norm
from condgrad._support.types import Array
from condgrad.directions import Boosted
from condgrad.directions._pursuit import matching_size, pursue_by_lmo
from condgrad.steps._probe import Probe
from condgrad.steps._schedules import checked_size
from condgrad.torch._recipes import Recipe
from condgrad.torch._regions import Confined, Free
from condgrad.torch._replay import Replay
from condgrad.torch._tensors import Tensors, length

# Where ALFCG cannot measure the curvature, its first step changes the parameters by this share.
_BLIND_CHANGE = 0.1


@dataclass(slots=True)
class Block:
    """A parameter during one step.

    Attributes
    ----------
    x : Tensor
        The parameter itself, or its copy in single precision if it is held in less.
    state : dict
        Its entry in the optimiser's state.
    """

    parameter: Tensor
    x: Tensor
    gradient: Tensor
    state: dict[str, Any]
    region: Confined | Free
    recipe: Recipe
    lr: float

    @property
    def iteration(self) -> int:
        """The number of steps in which the parameter has taken part."""
        return self.state.get("step", 0)

    def update_estimate(self, weight: float, earlier: Tensor | None) -> None:
        """Blend the gradient in. `earlier` is the same batch's at the last iterate, if known."""
        if (estimate := self.state.get("estimate")) is None:
            self.state["estimate"] = self.gradient * (1.0 if self.recipe.corrects else weight)
            return
        # The update of `gradients.OneSample`, in place: new arrays would cost more than the step.
        if earlier is not None:
            estimate.add_(self.gradient - earlier)
        estimate.lerp_(self.gradient, weight)

    def towards_vertex(self, gradient: Tensor) -> Tensor:
        """Return the direction to the LMO's answer."""
        return self.region.vertex(gradient, self.x).sub_(self.x)

    def scheduled_size(self, direction: Tensor) -> Tensor | float:
        """Return the step size; as a tensor if it depends on one, so that nothing is read back."""
        size = self.lr * checked_size(self.recipe.sizes, self.iteration)
        if self.recipe.most_change is None or size == 0:
            return min(size, 1.0)
        longest = length(self.x).clamp_(min=1.0) * (
            self.lr * self.recipe.most_change(self.iteration)
        )
        return longest.div_(length(direction)).clamp_(max=min(size, 1.0))

    def move(self, direction: Tensor, size: Tensor | float) -> None:
        """Take the step."""
        if self.recipe.corrects:
            self.state["previous"] = self.parameter.clone()
        if isinstance(size, Tensor):
            self.x.addcmul_(direction, size)
        else:
            self.x.add_(direction, alpha=size)
        if self.x is not self.parameter:
            self.parameter.copy_(self.x)
            self.state["master"] = self.x
        self.state["step"] = self.iteration + 1


def plain_step(block: Block) -> None:
    """Move one parameter towards its vertex."""
    direction = block.towards_vertex(block.state["estimate"])
    block.move(direction, block.scheduled_size(direction))


def boosted_step(blocks: list[Block], settings: Boosted) -> None:
    """Move all parameters along one mixture of vertices of the product of their sets."""

    def lmo(gradient: Tensors) -> Tensors:
        return Tensors(b.region.vertex(g, b.x) for b, g in zip(blocks, gradient, strict=True))

    x, estimate = Tensors(block.x for block in blocks), _estimate(blocks)
    direction = lmo(estimate) - x
    sizes = [float(b.scheduled_size(d)) for b, d in zip(blocks, direction, strict=True)]
    boosted, _ = pursue_by_lmo(lmo, x, estimate, direction, settings.max_rounds, settings.min_gain)
    if boosted and (matched := matching_size(max(sizes), norm(direction), norm(boosted))):
        direction, sizes = boosted, [matched * (size / max(sizes)) for size in sizes]
    for block, part, size in zip(blocks, direction, sizes, strict=True):
        block.move(part, size)


def adaptive_step(blocks: list[Block], ledger: Array) -> None:
    """Take ALFCG's step on all parameters together, and enter it in the ledger."""
    estimate = _estimate(blocks)
    direction = Tensors(map(Block.towards_vertex, blocks, estimate))
    descent, bend = -inner(estimate, direction), ledger[alfcg.CURVATURE] * norm(direction) ** 2
    best = min(descent / bend, 1.0) if descent > 0 and bend > 0 else 0.0
    sizes = [min(block.lr * best, 1.0) for block in blocks]
    alfcg.record(ledger, norm(Tensors(map(torch.mul, direction, sizes))) ** 2)
    for block, part, size in zip(blocks, direction, sizes, strict=True):
        block.move(part, size)


def probe(blocks: list[Block], replay: Replay | None) -> Probe | None:
    """Measure the first segment, as the solver does. Return None if it does not descend."""
    x, gradient = Tensors(b.x for b in blocks), Tensors(b.gradient for b in blocks)
    direction = Tensors(map(Block.towards_vertex, blocks, gradient))
    reach, descent = norm(direction), -inner(gradient, direction)
    if reach == 0 or descent <= 0:
        return None
    if replay is None:
        overshoot = reach / (_BLIND_CHANGE * max(norm(x), 1.0))
    else:
        # The move must outlast the rounding of the parameters.
        epsilon = max(torch.finfo(block.parameter.dtype).eps for block in blocks)
        share = max(1e-5, math.sqrt(epsilon) * min(norm(x) / reach, 1.0))
        parameters = [block.parameter for block in blocks]
        found = replay.gradients_at(dict(zip(parameters, x + share * direction, strict=True)))
        near = Tensors(found.get(block.parameter, block.gradient) for block in blocks)
        overshoot = abs(inner(near - gradient, direction)) / share / descent
    return Probe(reach, descent / reach, max(1.0, overshoot), norm(gradient))


def _estimate(blocks: list[Block]) -> Tensors:
    return Tensors(cast(Tensor, block.state["estimate"]) for block in blocks)
