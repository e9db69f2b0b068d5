"""A problem, the counted oracle through which a run sees it, and what is found out."""

__all__: list[str] = []
