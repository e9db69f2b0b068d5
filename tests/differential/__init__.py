"""Seeded random problems, with each answer judged against CVXPY and plain NumPy."""
