import pickle
import threading
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.datasets import load_iris, make_blobs
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import condgrad as cg
from condgrad.sklearn import (
    ConstrainedClassifier,
    ConstrainedRegressor,
    MatrixCompleter,
    PoorModelWarning,
    SDPKMeans,
    SubsetSelector,
)
from tests.reference import LABELS, TARGETS, X


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::condgrad.sklearn.PoorModelWarning")  # some checks fit noise
@parametrize_with_checks(
    [
        ConstrainedClassifier(),
        ConstrainedRegressor(),
        MatrixCompleter(),
        MatrixCompleter(biases=True),
        SDPKMeans(max_iter=100),  # the checks are of the interface, and fit noise many times
        SubsetSelector(),
    ]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_agreement_with_the_penalised_models():
    lasso = Lasso(0.2, tol=1e-12).fit(X, TARGETS + 5)
    ours = ConstrainedRegressor(radius=np.abs(lasso.coef_).sum(), tol=1e-10).fit(X, TARGETS + 5)
    np.testing.assert_allclose(ours.predict(X), lasso.predict(X), atol=1e-6)
    flowers, kinds = load_iris(return_X_y=True)
    ridge = LogisticRegression(tol=1e-10, max_iter=9999).fit(flowers, kinds)
    ours = ConstrainedClassifier(cg.sets.L2Ball(np.linalg.norm(ridge.coef_)), tol=1e-9).fit(
        flowers, kinds
    )
    np.testing.assert_allclose(ours.predict_proba(flowers), ridge.predict_proba(flowers), atol=1e-4)
    assert ours.gap_ < 1e-9


@pytest.mark.filterwarnings("ignore::condgrad.sklearn.PoorModelWarning")  # at the least radius
def test_a_pipeline_in_a_grid_search_keeps_feature_names(rng):
    flowers, kinds = load_iris(return_X_y=True, as_frame=True)
    flowers = flowers.mask(rng.random(flowers.shape) < 0.1)
    steps = MatrixCompleter(), StandardScaler(), ConstrainedClassifier()
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    search = GridSearchCV(
        pipeline, {"constrainedclassifier__radius": [1e-3, 10]}, scoring="neg_log_loss", cv=3
    )
    assert search.fit(flowers, kinds).best_params_ == {"constrainedclassifier__radius": 10}
    assert list(search.best_estimator_[-1].feature_names_in_) == list(flowers)
    shelf = pd.DataFrame({"a": [5, 0, 0], "b": [4, 1, 0], "c": [0, 3, 3]})
    assert list(SubsetSelector(2).fit(shelf).get_feature_names_out()) == ["a", "c"]


def test_groups_reach_the_estimator_through_a_pipeline():
    groups = np.arange(60) < 10
    plain = ConstrainedClassifier(radius=1).fit(X, LABELS)
    with sklearn.config_context(enable_metadata_routing=True):
        worst = ConstrainedClassifier(radius=1).set_fit_request(groups=True)
        make_pipeline(worst).fit(X, LABELS, groups=groups)
    losses = np.logaddexp(0, -LABELS * plain.decision_function(X))
    assert max(worst.group_losses_.values()) < max(losses[groups].mean(), losses[~groups].mean())


def test_the_completer_fills_new_rows(rng):
    truth = rng.standard_normal((140, 2)) @ rng.standard_normal((2, 40)) + 10
    holed = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    holed[-1] = np.nan
    completer = MatrixCompleter().fit(holed[:100])
    filled = completer.transform(holed[100:])
    np.testing.assert_array_equal(
        filled[~np.isnan(holed[100:])], truth[100:][~np.isnan(holed[100:])]
    )
    np.testing.assert_array_equal(filled[-1], completer.mean_)
    assert np.std(filled[:-1] - truth[100:-1]) < 0.1 * truth.std()
    tight = MatrixCompleter(30, tol=1e-9).fit(holed[:100])
    solution = np.asarray(tight.result_.x) + tight.mean_
    np.testing.assert_allclose(
        tight.transform(holed[:100]),
        np.where(np.isnan(holed[:100]), solution, holed[:100]),
        atol=1e-4,
    )


def test_the_completer_gives_a_new_row_its_own_bias(rng):
    truth = 3 + 2 * rng.standard_normal((260, 1)) + rng.standard_normal(60)
    noisy = truth + rng.standard_normal(truth.shape)
    holed = np.where(rng.random(truth.shape) < 0.8, np.nan, noisy)
    is_hole = np.isnan(holed[200:])
    completers = [MatrixCompleter(biases=biases).fit(holed[:200]) for biases in (True, False)]
    errors = [np.std((each.transform(holed[200:]) - truth[200:])[is_hole]) for each in completers]
    assert errors[0] < min(0.4, 0.8 * errors[1])
    assert completers[0].radius_ == 0


def test_the_completer_with_biases_repeats_its_own_solution(rng):
    truth = rng.standard_normal((40, 3)) @ rng.standard_normal((3, 20)) + rng.random((40, 1))
    holed = np.where(rng.random(truth.shape) < 0.4, np.nan, truth)
    completer = MatrixCompleter(30, biases=True, tol=1e-9).fit(holed)
    biases = np.nansum(holed - completer.mean_, axis=1) / (
        np.isfinite(holed).sum(axis=1) + completer.damping_
    )
    solution = np.asarray(completer.result_.x) + completer.mean_ + biases[:, None]
    filled = np.where(np.isnan(holed), solution, holed)
    np.testing.assert_allclose(completer.transform(holed), filled, atol=1e-3)


def test_kmeans_proves_a_clear_clustering_optimal():
    points, truth = make_blobs(60, centers=10 * np.eye(3), n_features=3, random_state=0)
    model = SDPKMeans(3).fit(points)
    assert len(set(zip(model.labels_, truth, strict=True))) == 3
    assert (
        0.998 * model.inertia_
        <= model.inertia_bound_
        <= model.inertia_
        == pytest.approx(-model.score(points))
    )


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_radius_is_found_by_cross_validation(scale, rng):
    wide = rng.standard_normal((150, 200))
    y = wide[:, :3] @ [3, -2, 1] + rng.standard_normal(150)
    model = ConstrainedRegressor(radius="auto").fit(scale * wide, y)
    assert 4 < scale * model.radius_ < 9
    assert set(np.argsort(-np.abs(model.coef_))[:3]) == {0, 1, 2}


@pytest.mark.parametrize("domain", ["l1", "simplex", "l2"])
def test_the_path_equals_separate_fits(domain):
    objective = cg.objectives.Logistic(X, LABELS)
    path = cg.radius_path(objective, domain, [2, 0.5, 1], folds=3)
    build = {"l1": cg.sets.L1Ball, "simplex": cg.sets.Simplex, "l2": cg.sets.L2Ball}[domain]
    alone = [cg.solve(cg.Problem(objective, build(radius))).fun for radius in (0.5, 1, 2)]
    np.testing.assert_allclose([result.fun for result in path.results], alone, atol=1e-6)
    figure = path.plot([rf"$\bad{j}$" for j in range(9)])
    figure.canvas.draw()
    plt.close(figure)


def test_the_classes_that_the_first_release_pickled_are_found():
    homes = {
        "_result": [cg.Result, cg.Status],
        "_path": [cg.RadiusPath],
        "_linalg.low_rank": [cg.LowRank],
    }
    for module, kinds in homes.items():
        for kind in kinds:
            assert pickle.loads(f"ccondgrad.{module}\n{kind.__name__}\n.".encode()) is kind


def test_a_refit_forgets_the_earlier_fit():
    model = ConstrainedRegressor(radius="auto").fit(X, TARGETS, groups=np.arange(60) % 2)
    model.set_params(domain=cg.sets.L2Ball(1), radius=1).fit(X, TARGETS)
    assert vars(model).keys() == vars(sklearn.clone(model).fit(X, TARGETS)).keys()
    with pytest.raises(ValueError, match="loss must be"):
        model.set_params(loss="hinge").fit(X, TARGETS)
    with pytest.raises(sklearn.exceptions.NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("weights", ["balanced", {"a": 3}, {"a": 0.5, "b": 1, "c": 4}])
def test_class_weights_are_those_of_scikit_learn(weights, rng):
    kinds = rng.choice(list("aaaabbc"), 60)
    ridge = LogisticRegression(class_weight=weights, tol=1e-10, max_iter=9999).fit(X, kinds)
    ball = cg.sets.L2Ball(np.linalg.norm(ridge.coef_))
    ours = ConstrainedClassifier(ball, class_weight=weights, tol=1e-9).fit(X, kinds)
    np.testing.assert_allclose(ours.predict_proba(X), ridge.predict_proba(X), atol=1e-4)
    with pytest.raises(ValueError, match="class_weight"):
        ours.set_params(class_weight={"A": 2}).fit(X, kinds)


def test_a_fit_warns_once_and_hides_no_warning_of_another_thread():
    other = threading.Thread(target=warnings.warn, args=("elsewhere", cg.ConvergenceWarning))

    class Ball:
        def lmo(self, gradient):
            if other.ident is None:
                other.start()
                other.join()
            return cg.sets.L2Ball(1).lmo(gradient)

    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        ConstrainedRegressor(Ball(), method="fw", max_iter=2).fit(X, TARGETS)
    kinds = [each.category for each in caught]
    assert kinds == [cg.ConvergenceWarning, sklearn.exceptions.ConvergenceWarning]


def holed(values):
    masked = np.ma.array(values, copy=True)
    masked[(0,) * masked.ndim] = np.ma.masked
    return masked


def test_what_lies_under_a_mask_is_never_used():
    model, ones, ball = ConstrainedRegressor().fit(X, TARGETS), np.ones(60), cg.sets.L1Ball(1)
    for call in [
        lambda: model.predict(holed(X)),
        lambda: model.predict(list(holed(X))),
        lambda: model.score(X, holed(TARGETS)),
        lambda: ConstrainedClassifier().fit(X, holed(LABELS)),
        lambda: ConstrainedRegressor().fit(X, TARGETS, holed(ones)),
        lambda: ConstrainedRegressor().fit(X, TARGETS, groups=holed(LABELS)),
        lambda: SDPKMeans(2).fit(holed(X)),
        lambda: SubsetSelector().fit(holed(abs(X))),
        lambda: cg.objectives.Logistic(holed(X), LABELS),
        lambda: cg.objectives.Logistic(X, holed(LABELS)),
        lambda: cg.objectives.LeastSquares(X, TARGETS).value(holed(ones[:9])),
        lambda: cg.solve(cg.Problem(cg.objectives.Logistic(X, LABELS), ball), x0=holed(0 * X[0])),
        lambda: cg.sets.Box(0, holed(ones)),
        lambda: cg.problems.cvar_portfolio(holed(X)),
        lambda: cg.problems.max_cut(holed(np.eye(3))),
    ]:
        with pytest.raises(ValueError, match="has a masked entry at index"):
            call()
    np.testing.assert_array_equal(model.predict(np.ma.array(X)), model.predict(X))


def test_a_mask_marks_what_is_unknown():
    masked, completer = holed(X), MatrixCompleter(5)
    np.testing.assert_array_equal(
        completer.fit_transform(masked), completer.fit_transform(masked.filled(np.nan))
    )
    assert cg.problems.matrix_completion(masked, 1).objective.n_samples == X.size - 1
    assert SubsetSelector(9).fit(abs(X)).transform(masked).mask.sum() == 1


def test_a_model_that_will_predict_badly_gives_a_warning():
    frame = pd.DataFrame(X[:, :2] * [1, 1e4], columns=["metres", "grams"])
    with pytest.warns(PoorModelWarning, match="feature 'grams' spans .* feature 'metres'") as seen:
        ConstrainedClassifier().fit(frame, LABELS)
    assert seen[0].filename == __file__
    with pytest.warns(PoorModelWarning, match="no better than a constant; try make_pipeline"):
        ConstrainedRegressor().fit(X, 1e6 * TARGETS)
    remedy = make_pipeline(StandardScaler(), ConstrainedRegressor(radius="auto"))
    assert remedy.fit(X, 1e6 * TARGETS).score(X, 1e6 * TARGETS) > 0.5
