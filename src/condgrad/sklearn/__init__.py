"""scikit-learn estimators. Each has `gap_`, its certificate, and `result_`, the whole `Result`."""

import sys
from importlib import import_module

from condgrad._support.errors import PoorModelWarning
from condgrad.sklearn._linear import ConstrainedClassifier, ConstrainedRegressor
from condgrad.sklearn._matrix import MatrixCompleter
from condgrad.sklearn._unsupervised import SDPKMeans, SubsetSelector

__all__ = [
    "ConstrainedClassifier",
    "ConstrainedRegressor",
    "MatrixCompleter",
    "PoorModelWarning",
    "SDPKMeans",
    "SubsetSelector",
]

# An estimator that the first release pickled names its result's classes by their modules then.
for _old, _new in {
    "_result": "_core.result",
    "_path": "_studies.path",
    "_linalg.low_rank": "_points.low_rank",
}.items():
    sys.modules.setdefault(f"condgrad.{_old}", import_module(f"condgrad.{_new}"))
