"""Accurate methods for smooth problems, which re-optimise between LMO calls."""

__all__: list[str] = []
