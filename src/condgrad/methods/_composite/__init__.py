"""Methods for a non-smooth function of a smooth map."""

__all__: list[str] = []
