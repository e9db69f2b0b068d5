"""Published methods by name, and the choice that "auto" makes among them."""

from condgrad._core.method import Method, State
from condgrad._core.oracle import Oracle
from condgrad.methods._presets import get, names

__all__ = ["Method", "Oracle", "State", "get", "names"]
