"""Smooth objectives: ready-made models, and wrappers for functions of your own."""

from condgrad.objectives._base import Objective
from condgrad.objectives._composite import Composite
from condgrad.objectives._dependent import DependentExpectation
from condgrad.objectives._gradient_check import check_gradient
from condgrad.objectives._linear import GemanMcClure, Huber, LeastSquares, Logistic, Welsch
from condgrad.objectives._linear_function import Linear
from condgrad.objectives._multinomial import Multinomial
from condgrad.objectives._own_loss import LinearModel, Poisson
from condgrad.objectives._quadratic import Quadratic
from condgrad.objectives._submodular import SetFunction, Submodular
from condgrad.objectives._user import Expectation, FiniteSum, Function

__all__ = [
    "Composite",
    "DependentExpectation",
    "Expectation",
    "FiniteSum",
    "Function",
    "GemanMcClure",
    "Huber",
    "LeastSquares",
    "Linear",
    "LinearModel",
    "Logistic",
    "Multinomial",
    "Objective",
    "Poisson",
    "Quadratic",
    "SetFunction",
    "Submodular",
    "Welsch",
    "check_gradient",
]
