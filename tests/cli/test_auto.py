"""`fit --auto` and `--standardise`, and what `fit` says about a model."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import metrics
from sklearn.datasets import load_diabetes, load_iris
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import condgrad as cg
from condgrad.models._scales import Standardisation, moments

DIABETES = load_diabetes(as_frame=True, scaled=False).frame
FEATURES = DIABETES.drop(columns="target")


@pytest.fixture
def fit(cli, tmp_path):
    def run(frame, *flags, text=False):
        frame.to_csv(tmp_path / "a.csv", index=False)
        words = "fit", tmp_path / "a.csv", "--target", "target", *flags
        return cli.text(*words) if text else cli.json(*words)

    return run


def predictions(answer, frame):
    weights = pd.Series(answer["coefficients"])
    return (frame[weights.index] @ weights).to_numpy() + (answer["intercept"] or 0.0)


def test_it_predicts_as_well_as_the_lasso(fit, cli, tmp_path):
    training, test = DIABETES[:300], DIABETES[300:]
    answer = fit(training, "--auto", "--out", tmp_path / "model")
    assert (cli.err, answer["standardised"], answer["status"]) == ("", True, "converged")
    lasso = make_pipeline(StandardScaler(), LassoCV()).fit(FEATURES[:300], training.target)
    found = metrics.r2_score(test.target, predictions(answer, test))
    assert found > lasso.score(FEATURES[300:], test.target) - 0.01
    test.to_csv(tmp_path / "b.csv", index=False)
    assert cli.json("predict", tmp_path / "model", tmp_path / "b.csv")["r2"] == pytest.approx(found)


def test_units_do_not_matter(fit):
    other = DIABETES.assign(
        bmi=DIABETES.bmi * 1e-9, bp=DIABETES.bp * 1e7, s5=DIABETES.s5 + 1e8, same=0.1
    ).assign(target=DIABETES.target * 1e6 + 0.5)
    other.loc[::7, "same"] = np.nan  # which the mean fills in, up to rounding
    usual, answer = fit(DIABETES, "--auto"), fit(other, "--auto")
    assert list(answer["effects"]) == list(usual["effects"])
    np.testing.assert_allclose(
        predictions(answer, other) / 1e6, predictions(usual, DIABETES), rtol=1e-3
    )


@pytest.mark.parametrize("intercept", [True, False])
def test_standardising_alone_is_the_fit_to_scaled_features(fit, intercept):
    answer = fit(
        DIABETES, "--standardise", "--radius", 60, "--tol", 1e-10, *["--intercept"][:intercept]
    )
    scaled = StandardScaler(with_mean=intercept).fit_transform(FEATURES)
    model = cg.objectives.LeastSquares(scaled, DIABETES.target, intercept=intercept)
    result = cg.solve(cg.Problem(model, cg.sets.L1Ball(60)), tol=1e-10)
    expected = scaled @ result.x + (result.intercept or 0.0)
    np.testing.assert_allclose(predictions(answer, DIABETES), expected, rtol=1e-5)
    effects = pd.Series(result.x, FEATURES.columns).sort_values(key=abs, ascending=False)
    assert answer["effects"] == pytest.approx(effects[effects != 0].to_dict(), rel=1e-3)
    assert list(answer["effects"]) == list(effects[effects != 0].index)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, int])
def test_sparse_data_stays_sparse(rng, dtype):
    X = rng.integers(1, 9, (50, 6)) * (rng.random((50, 6)) < 0.2)
    X[:, 0], X[:, 1], X[:, 2] = 2000 + np.arange(50), 7, 0
    matrix = sparse.csr_array(X.astype(dtype))
    for each in matrix, X.astype(dtype):
        np.testing.assert_allclose(moments(each)[:2], [X.mean(axis=0), X.std(axis=0)])
    rule = Standardisation.of(matrix, has_intercept=True)
    scaled, x = rule.apply(matrix), rng.standard_normal(6)
    assert scaled.nnz == matrix.nnz
    np.testing.assert_allclose(scaled.toarray().std(axis=0), [1, 0, 0, 1, 1, 1], rtol=1e-6)
    raw, intercept = rule.undo(x, 3.0)
    np.testing.assert_allclose(X @ raw + intercept, scaled @ x + 3, atol=1e-5)


def test_a_classifiers_report(fit):
    frame = DIABETES.assign(target=np.where(DIABETES.target > 180, "worse", "better"))
    answer = fit(frame, "--auto")
    odds, is_worse = predictions(answer, frame), frame.target == "worse"
    assert (answer["positive_class"], answer["coefficients"]["bmi"] > 0) == ("worse", True)
    for kind, chances in (
        ("training", 1 / (1 + np.exp(-odds))),
        ("constant", 0 * odds + is_worse.mean()),
    ):
        assert answer["scores"][kind] == pytest.approx(
            {
                "accuracy": np.mean((chances > 0.5) == is_worse),
                "log_loss": metrics.log_loss(is_worse, chances),
            }
        )
    validated = answer["scores"]["cross_validated"]["log_loss"]
    assert validated == pytest.approx(answer["validation_loss"], rel=1e-2)
    text = fit(frame, "--auto", text=True)
    parts = "cross-validated", "constant baseline", "'worse' against 'better'", "bmi", "converged"
    assert sorted(parts, key=text.index) == list(parts)


def test_noise_is_not_taken_for_a_model(fit, cli, rng):
    frame = pd.DataFrame(rng.standard_normal((60, 200))).add_prefix("x")
    answer = fit(frame.assign(target=rng.standard_normal(60)), "--auto")
    assert answer["scores"]["cross_validated"]["r2"] < 0.01
    assert "no better than a constant; the features may say little" in cli.err


def test_a_label_that_occurs_once_is_pointed_out(fit, cli):
    labels = np.where(DIABETES.target > 140, "worse", "better").astype(object)
    fit(DIABETES.assign(target=labels), "--auto")
    assert cli.err == ""
    labels[7] = "worse."
    assert fit(DIABETES.assign(target=labels), "--auto")["loss"] == "multinomial"
    assert "1 of the 3 classes have one row only, such as 'worse.'" in cli.err


def test_poor_models_point_to_auto(fit, cli):
    fit(DIABETES.assign(target=DIABETES.target + 1e4)[["bmi", "bp", "target"]])
    assert "no better than a constant; --auto" in cli.err
    fit(DIABETES, "--intercept")
    assert "feature 's1' spans 204 times as much as feature 'sex'" in cli.err
    assert "constant" not in cli.err
    fit(DIABETES, "--intercept", "--standardise", "--radius", 50)
    assert cli.err == ""


@pytest.mark.parametrize("loss", ["multinomial", "squared", "huber"])
@pytest.mark.parametrize("domain", ["l1", "l2", "lp", "nuclear", "box"])
def test_every_loss_and_set(fit, loss, domain):
    if domain != "nuclear" or loss == "multinomial":
        answer = fit(load_iris(as_frame=True).frame, "--auto", "--loss", loss, "--set", domain)
        assert next(iter(answer["scores"]["cross_validated"].values())) > 0.91


def test_whole_numbers_are_classes_or_amounts(fit, cli):
    assert fit(load_iris(as_frame=True).frame, "--auto")["loss"] == "multinomial"
    assert "taken as classes" in cli.err
    assert (
        fit(DIABETES.assign(target=DIABETES.target.astype(int) // 20), "--auto")["loss"]
        == "squared"
    )
    assert "taken as amounts" in cli.err


def test_a_class_with_one_row_is_never_held_out(fit):
    frame = DIABETES.assign(target=np.where(DIABETES.target > 140, "high", "low"))
    frame.loc[0, "target"] = "odd"
    answer = fit(frame, "--auto")
    assert answer["classes"] == ["high", "low", "odd"]
    assert answer["scores"]["cross_validated"]["accuracy"] > 0.7


def test_too_few_rows_and_no_time(fit, cli, tmp_path):
    assert fit(DIABETES, "--auto", "--time-limit", 0)["status"] == "time_limit"
    assert "cut the search for a radius short" in cli.err
    DIABETES[:4].to_csv(tmp_path / "a.csv", index=False)
    words = "fit", tmp_path / "a.csv", "--target", "target", "--auto", "--loss", "squared"
    assert "5 folds needs as many rows" in cli.error(*words)


def test_the_losses_of_groups_are_those_of_the_reported_model(fit):
    answer = fit(DIABETES, "--auto", "--groups", "sex")
    errors = (predictions(answer, DIABETES) - DIABETES.target) ** 2 / 2
    assert list(answer["group_losses"].values()) == pytest.approx(
        list(errors.groupby(DIABETES.sex).mean())
    )
    assert "cross_validated" not in answer["scores"]


@pytest.mark.parametrize("flags", [["--auto"], ["--radius", 0]])
def test_the_picture(fit, tmp_path, flags):
    fit(DIABETES.rename(columns={"bmi": r"$\bad{$"}), *flags, "--plot", tmp_path / "model.png")
    assert plt.imread(tmp_path / "model.png").std() > 0
