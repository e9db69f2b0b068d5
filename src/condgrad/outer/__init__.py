"""Convex outer functions F, which need not be smooth, for `objectives.Composite`.

References
----------
Chayti (2026), "Stochastic Compositional Optimization via Hybrid Momentum Frank-Wolfe", Section 4
and Appendix M.
"""

from condgrad.outer._base import Outer, Regularised
from condgrad.outer._curved import ChiSquare, Norm
from condgrad.outer._piecewise import CVaR, ExactPenalty, Fairness, Max

__all__ = ["CVaR", "ChiSquare", "ExactPenalty", "Fairness", "Max", "Norm", "Outer", "Regularised"]
