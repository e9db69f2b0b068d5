"""The estimators inside scikit-learn's own, which pass weights of zero and leave classes out."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier, MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from condgrad.sklearn import (
    ConstrainedClassifier,
    ConstrainedRegressor,
    MatrixCompleter,
    SDPKMeans,
    SubsetSelector,
)

pytestmark = pytest.mark.filterwarnings("ignore::condgrad.sklearn.PoorModelWarning")

X = np.random.default_rng(0).standard_normal((90, 4))
SIGNAL = X @ [2, -1, 0, 0] + 0.3 * np.random.default_rng(1).standard_normal(90)
RANKS = SIGNAL.argsort().argsort()
CLASSIFIERS = {
    "bagging": lambda inner: ensemble.BaggingClassifier(inner, 8, random_state=0),
    "boosting": lambda inner: ensemble.AdaBoostClassifier(inner, n_estimators=4),
    "one against the rest": OneVsRestClassifier,
    "one against one": OneVsOneClassifier,
    "calibrated": lambda inner: CalibratedClassifierCV(inner, cv=2),
    "stacking": lambda inner: ensemble.StackingClassifier([("a", inner)], cv=2),
    "pipeline": lambda inner: make_pipeline(StandardScaler(), inner),
    "grid": lambda inner: GridSearchCV(inner, {"fit_intercept": [True]}, cv=2, error_score="raise"),
}
REGRESSORS = {
    "bagging": lambda inner: ensemble.BaggingRegressor(inner, 4, random_state=0),
    "boosting": lambda inner: ensemble.AdaBoostRegressor(inner, n_estimators=4, random_state=0),
    "stacking": lambda inner: ensemble.StackingRegressor([("a", inner)], cv=2),
}


@pytest.mark.parametrize("cuts", [[88], [45, 88]])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_rare_class_is_handled_as_by_logistic_regression(name, cuts):
    y = np.digitize(RANKS, cuts)
    ours, theirs = (
        CLASSIFIERS[name](inner).fit(X, y).score(X, y)
        for inner in (ConstrainedClassifier(), LogisticRegression())
    )
    assert ours > theirs - 0.05


@pytest.mark.parametrize("options", [{"radius": "auto"}, {"class_weight": "balanced"}])
def test_draws_with_few_rows_of_a_class_or_none(options):
    bagged = CLASSIFIERS["bagging"](ConstrainedClassifier(**options)).fit(X, RANKS > 87)
    counts = {len(set(rows[RANKS[rows] > 87])) for rows in bagged.estimators_samples_}
    assert counts == {0, 1, 2}
    assert bagged.score(X, RANKS > 87) > 0.95


@pytest.mark.parametrize("name", REGRESSORS)
def test_regressors(name):
    ours, theirs = (
        REGRESSORS[name](inner).fit(X, SIGNAL).score(X, SIGNAL)
        for inner in (ConstrainedRegressor(), LinearRegression())
    )
    assert ours == pytest.approx(theirs, abs=2e-3)  # the draws differ, as ours takes a seed


def test_several_outputs():
    Y, weights = np.column_stack([SIGNAL, X[:, 2]]), np.arange(90) % 3
    assert MultiOutputRegressor(ConstrainedRegressor()).fit(X, Y, weights).score(X, Y) > 0.95
    assert (
        MultiOutputClassifier(ConstrainedClassifier()).fit(X, Y > 0, weights).score(X, Y > 0) > 0.9
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n_classes", "kept"), [(2, [0]), (2, [1]), (3, [1]), (3, [0, 2])])
def test_rows_without_weight_do_not_count(n_classes, kept, form, intercept):
    y, rows = RANKS * n_classes // 90, X + np.array([0, 0, 0, 5])
    weights = np.isin(y, kept)
    model = ConstrainedClassifier(fit_intercept=intercept).fit(form(rows), y, weights)
    assert (list(model.classes_), model.result_.success) == (list(range(n_classes)), True)
    assert model.predict_proba(rows)[:, kept].sum(axis=1).min() > 0.95
    other = clone(model).fit(form(np.where(weights[:, None], rows, -rows)), y, weights)
    np.testing.assert_allclose(other.predict_proba(rows), model.predict_proba(rows), atol=1e-3)


@pytest.mark.parametrize(
    "kind",
    [ConstrainedClassifier, ConstrainedRegressor, MatrixCompleter, SDPKMeans, SubsetSelector],
)
@pytest.mark.parametrize("rows", [X, np.ma.array(X)], ids=["plain", "masked"])
def test_every_method_before_fit(kind, rows):
    calls = dict.fromkeys(["predict", "predict_proba", "decision_function"], (rows,))
    calls |= {"transform": (rows,), "inverse_transform": (rows,), "score": (rows, RANKS % 2)}
    calls |= {"get_support": (), "get_feature_names_out": ()}
    for name in calls.keys() & dir(kind):
        with pytest.raises(NotFittedError):
            getattr(kind(), name)(*calls[name])
