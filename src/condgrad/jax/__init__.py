"""Objectives written in JAX.

They need ``pip install "condgrad[jax]"``.
"""

try:
    import jax  # noqa: F401
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "this needs JAX: install it with the extra condgrad[jax]", name="jax"
    ) from None

from condgrad.jax._functions import inner_map, objective

__all__ = ["inner_map", "objective"]
