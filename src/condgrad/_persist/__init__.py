"""The files that hold models and checkpoints, and the upgrade from earlier formats."""
