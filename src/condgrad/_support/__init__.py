"""What every layer uses: argument checks, errors, types, the clock, threads and saving."""

__all__: list[str] = []
