"""Linear algebra and small numerical solvers that know nothing of problems or methods."""
