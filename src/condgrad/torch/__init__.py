"""Objectives written in PyTorch, and an optimiser for networks.

They need ``pip install "condgrad[torch]"``.
"""

try:
    import torch  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "this needs PyTorch: install it with the extra condgrad[torch]", name="torch"
    ) from None

from condgrad.torch._functions import inner_map, objective
from condgrad.torch._optimizer import FrankWolfe

__all__ = ["FrankWolfe", "inner_map", "objective"]
