"""Linear models inside a constraint set."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from scipy import sparse
from sklearn.base import ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import _check_sample_weight, check_is_fitted

from condgrad._core import Method
from condgrad._support import checks, notices
from condgrad._support.errors import PoorModelWarning
from condgrad._support.types import Array
from condgrad.io._examples import Examples
from condgrad.models._pipeline import USUAL_RADIUS, Pipeline
from condgrad.models._scores import likeliest, poor_fit, probabilities, uneven_scales
from condgrad.outer import Outer, Regularised
from condgrad.sklearn._base import Seed, Solver

_ACCEPTED: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
# The chance that is left to a class whose rows have no weight: small, but clear of rounding.
_UNSEEN = 1e-9


class _Constrained(Solver):
    _learnt = ("coef_", "intercept_", "classes_", "radius_", "path_", "group_losses_")

    def _fit(
        self, loss: str, X: Any, y: Array, weights: Array | None, groups: Any
    ) -> tuple[Array, float | Array]:
        names = getattr(self, "feature_names_in_", range(X.shape[1]))
        pipeline = Pipeline(
            Examples(None, X, y, names, groups=groups, weights=weights),
            loss=loss,
            set=self.domain,
            radius=self._radius(y, weights),
            p=self.p if self.domain == "lp" else None,
            intercept=self.fit_intercept,
            risk=self.risk,
            seed=self._seed() if self.radius == "auto" else None,
        )
        if path := pipeline.path:
            self.path_ = path
        result = self._solve(pipeline.problem, path and path.results[path.best].x)
        x, shift = cast(Array, result.x), 0.0 if result.intercept is None else result.intercept
        if groups is not None:
            self.group_losses_ = pipeline.group_losses(result)
        if isinstance(self.domain, str):  # a set of one's own may be made for these features
            self.radius_, n_classes = pipeline.radius, len(getattr(self, "classes_", ()))
            signs = [*poor_fit(X @ x.T + shift, y, n_classes, weights), *uneven_scales(X, names)]
            remedy = f"try make_pipeline(StandardScaler(), {type(self).__name__}(radius='auto'))"
            if signs:
                notices.warn("; ".join([*signs, remedy]), PoorModelWarning, stacklevel=3)
        return x, shift

    def _radius(self, y: Array, weights: Array | None) -> float | str:
        """Return `radius`, unless a draw of the rows has left too few to choose one."""
        if self.radius != "auto" or not (isinstance(self.domain, str) and is_classifier(self)):
            return self.radius
        if np.count_nonzero(np.bincount(y if weights is None else y[weights > 0]) > 1) > 1:
            return self.radius
        cause = "cross-validation needs two classes with two or more rows"
        notices.warn(f"{cause}, so the radius is {USUAL_RADIUS:g}", PoorModelWarning, stacklevel=4)
        return USUAL_RADIUS

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._validated(X, reset=False, **_ACCEPTED) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class _Scored:
    """Stands before scikit-learn's mixins, whose `score` would use what lies under a mask."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy of a classifier, or the R^2 of a regressor."""
        weights = checks.unmasked("sample_weight", sample_weight)
        return super().score(X, checks.unmasked("y", y), weights)  # type: ignore[misc]


def _row_weights(sample_weight: Any, X: Any) -> Array | None:
    if checks.unmasked("sample_weight", sample_weight) is None:
        return None
    return _check_sample_weight(sample_weight, X, dtype=np.float64)


class ConstrainedClassifier(_Scored, ClassifierMixin, _Constrained):  # type: ignore[misc]
    """Logistic or, for more than two classes, multinomial regression inside a set.

    It minimises the mean of ``-log(probability of the true class)`` over the coefficients in
    `domain`. Use it in place of `LogisticRegression` to bound a norm of the coefficients instead of
    penalising it: "l1" makes them sparse, and "nuclear" gives them low rank.

    Parameters
    ----------
    domain : {"l1", "l2", "lp", "nuclear", "box", "simplex"} or set, default "l1"
        A set from `condgrad.sets` is used as it is, and `radius` is then ignored.
    radius : float or "auto", default 10
        The ball's radius, the box's half width or the simplex's total. "auto" takes the one with
        the least mean loss in five-fold cross-validation.
    p : float, default 3
        The exponent of "lp".
    fit_intercept : bool, default True
        The intercept is free of the constraint.
    class_weight : dict or "balanced", optional
        A factor on the weight of each row, by its class; a class that is not named has 1.
        "balanced" gives every class the same total weight.
    risk : {"max", "cvar", "dro"} or outer function, default "max"
        What is minimised of the groups' losses, when `fit` gets `groups`.
    method, tol, max_iter
        As for `condgrad.solve`.
    random_state : int, RandomState or None, default 0

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    classes_ : ndarray
    gap_ : float
        The training loss is within this of the optimum.
    radius_ : float
    path_ : RadiusPath
        Only with ``radius="auto"``.
    group_losses_ : dict
        Only with `groups`.
    """

    class_weight: Mapping[Any, float] | str | None = None  # for what the first release pickled

    def __init__(
        self,
        domain: Any = "l1",
        *,
        radius: float | str = 10.0,
        p: float = 3.0,
        fit_intercept: bool = True,
        risk: str | Outer | Regularised = "max",
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        random_state: Seed = 0,
        class_weight: Mapping[Any, float] | str | None = None,
    ) -> None:
        self.domain, self.radius, self.p, self.fit_intercept = domain, radius, p, fit_intercept
        self.risk, self.method, self.tol, self.max_iter = risk, method, tol, max_iter
        self.random_state, self.class_weight = random_state, class_weight

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model; with `groups`, a label for each row, minimise `risk` over them."""
        self._forget()
        X, y = self._validated(X, y, **_ACCEPTED)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        is_binary = len(self.classes_) <= 2 and self.domain != "nuclear"
        weights = self._weighted_by_class(_row_weights(sample_weight, X), codes)
        if weights is not None and codes.any() and len(set(codes[weights > 0])) == 1:
            X, codes, weights, groups = self._with_a_rival(X, codes, weights, groups)
        x, intercept = self._fit(
            "logistic" if is_binary else "multinomial", X, codes, weights, groups
        )
        self.coef_ = np.atleast_2d(x)
        self.intercept_ = np.full(len(self.coef_), intercept)
        if len(self.coef_) == 2:  # two classes have one score, the difference
            self.coef_, self.intercept_ = np.diff(self.coef_, axis=0), np.diff(self.intercept_)
        return self

    def _with_a_rival(self, X: Any, codes: Array, weights: Array, groups: Any) -> tuple[Any, ...]:
        """Add a blank row of another class to rows of which one class has all the weight.

        Bagging makes such draws. An intercept explains them without the features, and the slight
        weight of the new row keeps it finite. Without an intercept, that row's loss is constant.
        """
        rows = sparse.csr_array(X.shape if self.fit_intercept else X, copy=True)
        rows.resize(len(codes) + 1, X.shape[1])
        kept = weights.argmax()
        groups = None if groups is None else np.append(groups, np.asarray(groups)[kept])
        weights = np.append(weights, _UNSEEN * weights.sum())
        return rows, np.append(codes, int(codes[kept] == 0)), weights, groups

    def _weighted_by_class(self, weights: Array | None, codes: Array) -> Array | None:
        if self.class_weight is None:
            return weights
        weights = np.ones(len(codes)) if weights is None else weights
        if isinstance(self.class_weight, Mapping):
            given = {
                label: checks.nonnegative("each class_weight", factor)
                for label, factor in self.class_weight.items()
            }
            factors = compute_class_weight(given, classes=self.classes_, y=self.classes_)
            return weights * factors[codes]
        if not (isinstance(self.class_weight, str) and self.class_weight == "balanced"):
            raise ValueError(
                f"class_weight must be a dict, 'balanced' or None, got {self.class_weight!r}"
            )
        totals = np.bincount(codes, weights)
        return weights / np.where(totals > 0, totals, 1.0)[codes]

    def decision_function(self, X: Any) -> Array:
        """Return each class's score; for two classes, the log-odds of the second."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict_proba(self, X: Any) -> Array:
        """Return each class's probability."""
        return probabilities(self.decision_function(X))

    def predict(self, X: Any) -> Array:
        """Return the most likely class."""
        positions = likeliest(self.decision_function(X))
        return self.classes_[positions]


class ConstrainedRegressor(_Scored, RegressorMixin, _Constrained):  # type: ignore[misc]
    """Least squares or Huber regression inside a set.

    It minimises the mean of ``loss(X @ coef_ + intercept_ - y)`` over the coefficients in `domain`.
    With the defaults, that is the lasso in its constrained form. The squared loss is half the
    square; choose "huber" if the targets have outliers.

    Parameters
    ----------
    loss : {"squared", "huber"}, default "squared"
    domain, radius, p, fit_intercept, risk, method, tol, max_iter, random_state
        As for `ConstrainedClassifier`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    gap_, radius_, path_, group_losses_
        As for `ConstrainedClassifier`.
    """

    def __init__(
        self,
        domain: Any = "l1",
        *,
        radius: float | str = 10.0,
        p: float = 3.0,
        loss: str = "squared",
        fit_intercept: bool = True,
        risk: str | Outer | Regularised = "max",
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.domain, self.radius, self.p, self.fit_intercept = domain, radius, p, fit_intercept
        self.loss, self.risk, self.method, self.tol = loss, risk, method, tol
        self.max_iter, self.random_state = max_iter, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the model; with `groups`, a label for each row, minimise `risk` over them."""
        self._forget()
        X, y = self._validated(X, y, y_numeric=True, **_ACCEPTED)
        loss = checks.choice("loss", self.loss, ["squared", "huber"])
        self.coef_, self.intercept_ = self._fit(loss, X, y, _row_weights(sample_weight, X), groups)
        return self

    def predict(self, X: Any) -> Array:
        """Return the predictions."""
        return self._scores(X)
