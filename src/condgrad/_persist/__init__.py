"""The files that hold models and checkpoints, and the upgrade from earlier formats."""

__all__: list[str] = []
