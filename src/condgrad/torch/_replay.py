"""A second gradient on the same batch: the closure again, elsewhere, with the same dropout."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from condgrad.torch._tensors import widened


def gradient_of(parameter: Tensor) -> Tensor | None:
    """Return a parameter's gradient, dense and in at least single precision."""
    return None if parameter.grad is None else widened(parameter.grad.to_dense())


class Replay:
    """Runs a closure from the random state and the gradients of when this object was made.

    Those gradients matter if the closure adds to them, as the last part of an accumulated batch.
    """

    def __init__(self, closure: Callable[[], Any], parameters: Iterable[Tensor]) -> None:
        self.closure, self.parameters = closure, list(parameters)
        self.devices = {p.device for p in self.parameters if not (p.is_cpu or p.is_meta)}
        self.rewind = self._bookmark()
        self.accumulated = [p.grad if p.grad is None else p.grad.clone() for p in self.parameters]

    def _bookmark(self) -> Callable[[], None]:
        """Return a function that puts PyTorch's generators back to where they are now."""
        on_cpu = torch.get_rng_state()
        elsewhere = {at: torch.get_device_module(at).get_rng_state(at) for at in self.devices}

        def restore() -> None:
            torch.set_rng_state(on_cpu)
            for at, state in elsewhere.items():
                torch.get_device_module(at).set_rng_state(state, at)

        return restore

    def gradients_at(self, values: Mapping[Tensor, Tensor]) -> dict[Tensor, Tensor]:
        """Return the gradients with some parameters at other values, and leave all as it was.

        This uses up the accumulated gradients, so it serves once.
        """
        present = {parameter: parameter.clone() for parameter in values}
        gradients = [parameter.grad for parameter in self.parameters]
        resume = self._bookmark()
        try:
            self._install(values, self.accumulated)
            self.rewind()
            with torch.enable_grad():
                self.closure()
            return {p: g for p in self.parameters if (g := gradient_of(p)) is not None}
        finally:
            self._install(present, gradients)
            resume()

    def _install(self, values: Mapping[Tensor, Tensor], gradients: list[Tensor | None]) -> None:
        for parameter, value in values.items():
            parameter.copy_(value)
        for parameter, gradient in zip(self.parameters, gradients, strict=True):
            parameter.grad = gradient
        torch.clear_autocast_cache()  # which would go on serving the other values
