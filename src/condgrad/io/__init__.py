"""Readers for data files. All take ``.gz``, ``.bz2``, ``.xz`` and ``.zip`` too."""

from condgrad.io._graph import read_graph
from condgrad.io._libsvm import read_libsvm
from condgrad.io._sdpa import read_sdpa

__all__ = ["read_graph", "read_libsvm", "read_sdpa"]
