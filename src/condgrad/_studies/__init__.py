"""Many runs at once: comparisons, radius paths, and their figures."""
