"""Readers for data files. All take ``.gz``, ``.bz2``, ``.xz`` and ``.zip`` too."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from condgrad.io._graph import read_graph
from condgrad.io._libsvm import read_libsvm
from condgrad.io._sdpa import read_sdpa

if TYPE_CHECKING:
    from condgrad.io._prices import read_prices
    from condgrad.io._ratings import read_ratings
    from condgrad.io._table_files import read_table

__all__ = ["read_graph", "read_libsvm", "read_prices", "read_ratings", "read_sdpa", "read_table"]


def __getattr__(name: str) -> Any:
    # These load on first use, so that the other formats do not wait for pandas.
    homes = {"read_prices": "_prices", "read_ratings": "_ratings", "read_table": "_table_files"}
    if name not in homes:
        raise AttributeError(f"module 'condgrad.io' has no attribute {name!r}")
    return getattr(import_module(f"condgrad.io.{homes[name]}"), name)
