"""Published methods by name, and the choice that "auto" makes among them."""

from condgrad._core import Method, Oracle, State
from condgrad.methods._presets import get, names

__all__ = ["Method", "Oracle", "State", "get", "names"]
