"""Many runs at once: comparisons, radius paths, and their figures."""

__all__: list[str] = []
