"""Several tensors as one point, so that the solvers' own formulas apply to them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.linalg import vector_norm

from condgrad._support.types import Shape

_ROW = 4096


class Tensors:
    """A point of a product of sets, with one tensor for each factor."""

    def __init__(self, blocks: Iterable[Tensor]) -> None:
        self.blocks = list(blocks)

    @property
    def shape(self) -> Shape:
        """The shape of all the entries, end to end."""
        return (sum(block.numel() for block in self),)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.blocks)

    def __add__(self, other: "Tensors") -> "Tensors":
        return Tensors(map(torch.add, self, other))

    def __sub__(self, other: "Tensors") -> "Tensors":
        return Tensors(map(torch.sub, self, other))

    def __mul__(self, factor: float) -> "Tensors":
        return Tensors(block * factor for block in self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Tensors":
        return Tensors(block / divisor for block in self)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, options: Any
    ) -> Any:
        # The solvers take inner products with `numpy.vdot`. Here only the sum leaves the device.
        if function is not np.vdot:
            return NotImplemented
        products = [torch.vdot(a.flatten(), b.flatten()) for a, b in zip(*arguments, strict=True)]
        return sum(product.to(products[0].device) for product in products).item()  # type: ignore[union-attr]


def length(tensor: Tensor) -> Tensor:
    """Return the Euclidean norm."""
    if tensor.numel() <= 64 * _ROW:
        return vector_norm(tensor)
    # In single precision, one long sum would be wrong in its fourth digit.
    flat, whole = tensor.flatten(), tensor.numel() // _ROW * _ROW
    rows = vector_norm(flat[:whole].view(-1, _ROW), dim=1)
    return torch.hypot(vector_norm(rows), vector_norm(flat[whole:]))


def widened(tensor: Tensor) -> Tensor:
    """Return a tensor in at least single precision; itself if it is that already."""
    wide = torch.promote_types(tensor.dtype, torch.float32)
    return tensor if tensor.dtype == wide else tensor.to(wide)
