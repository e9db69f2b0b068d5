"""Optimal design of experiments."""

from condgrad._core import Problem
from condgrad._support import checks
from condgrad._support.types import ArrayLike
from condgrad.objectives._design import Design
from condgrad.sets import Simplex


def optimal_design(points: ArrayLike, criterion: str = "D") -> Problem:
    """Return the problem of sharing measurements among points, to fit a linear model best.

    The variable w holds each point's share, on the simplex. The covariance of the fitted
    coefficients is then proportional to the inverse of ``M = points.T @ diag(w) @ points``.

    The objective is infinite where M is singular. "auto" takes Newton steps on the few points that
    have weight. After a step of "fw", "away" or "pairwise", the inverse of M and the gradient
    follow by rank-one updates.

    Parameters
    ----------
    points : array_like of shape (n_points, n_features)
        The features of each experiment that could be run. Include a column of ones if the model
        has an intercept.
    criterion : {"D", "A"}, default "D"
        "D" minimises ``-log det M``, and so the volume of the coefficients' confidence ellipsoid.
        "A" minimises ``trace(inv(M))``, the sum of their variances.

    Returns
    -------
    Problem

    References
    ----------
    Kiefer and Wolfowitz (1960), "The Equivalence of Two Extremum Problems".

    Todd (2016), "Minimum-Volume Ellipsoids: Theory and Algorithms".
    """
    criterion = checks.choice("criterion", criterion, ["D", "A"])
    return Problem(Design(checks.array("points", points, ndim=2), criterion), Simplex())
