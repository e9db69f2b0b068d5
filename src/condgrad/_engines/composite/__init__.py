"""The engines for a composite objective. On a linearised one they are its generalised LMO."""
