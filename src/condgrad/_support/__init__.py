"""What every layer uses: argument checks, errors, types, the clock, threads and saving."""
