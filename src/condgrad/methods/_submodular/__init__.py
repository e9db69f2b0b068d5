"""Methods that maximise submodular functions."""

__all__: list[str] = []
