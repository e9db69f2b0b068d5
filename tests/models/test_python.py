"""`cg.models` and the readers of tables, against the command line, pandas and scikit-learn."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.datasets import dump_svmlight_file

import condgrad as cg
from condgrad.sklearn import ConstrainedRegressor
from tests.reference import TARGETS, X

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = Path(__file__).parents[1] / "formats"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(kind):
    """Return columns of every usual type, under an index, and write them as table.csv."""
    rng = np.random.default_rng(0)
    size, town, is_new = rng.normal(50, 9, 90), rng.choice(["Ayr", "Ely"], 90), rng.random(90) < 0.4
    y = size / 9 + 2 * (town == "Ely") - 2 * is_new + rng.standard_normal(90)
    targets = {"amounts": y, "flags": y > 6, "words": pd.qcut(y, 3, ["low", "middle", "top"])}
    columns = {"size": np.where(rng.random(90) < 0.1, np.nan, size), "town": town, "new": is_new}
    columns |= {"rooms": pd.array([None, *range(89)], "Int64") % 5, "y": targets[kind]}
    frame = pd.DataFrame(columns, [f"house {k}" for k in range(90)])
    frame.to_csv("table.csv")
    return frame


def flags(options):
    words = [(f"--{name.replace('_', '-')}", value) for name, value in options.items()]
    return [word for pair in words for word in pair if word is not True]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("amounts", {"auto": True}),
        ("flags", {"auto": True, "seed": 3}),
        ("words", {"auto": True, "set": "nuclear"}),
        ("words", {"ignore": "rooms", "radius": 2}),
        ("amounts", {"radius": "auto", "intercept": True, "loss": "huber"}),
        ("amounts", {"standardise": True, "set": "lp", "p": 1.5, "method": "fw", "max_iter": 9}),
        ("flags", {"groups": "town", "risk": "cvar", "level": 0.3, "intercept": True}),
    ],
)
def test_python_and_the_command_line_give_one_model(kind, options, cli):
    frame = table(kind)
    before = frame.copy()
    answer = cli.json("fit", "table.csv", "--target", "y", *flags(options), "--out", "theirs")
    theirs = cg.models.load("theirs")
    expected = cli.json("predict", "theirs", "table.csv")
    for data in (frame, "table.csv", cg.io.read_table(Path("table.csv"))):
        model = cg.models.fit(data, target="y", **options)
        assert (model.report["radius"], model.result.fun) == (answer["radius"], answer["objective"])
        assert model.features == theirs.features
        np.testing.assert_array_equal(model.coefficients, theirs.coefficients)
        model.save("ours")
        found = cli.json("predict", "ours", "table.csv")
        assert list(map(str, found["predictions"])) == list(map(str, expected["predictions"]))
        score = expected["r2" if kind == "amounts" else "accuracy"]
        assert model.score(frame) == theirs.score(data) == score
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("kind", ["amounts", "flags", "words"])
def test_predictions_have_the_targets_own_type(kind):
    frame = table(kind)
    model = pickle.loads(pickle.dumps(cg.models.fit(frame, "y", auto=True)))
    predictions = model.predict(frame.drop(columns="y").iloc[:, ::-1])
    judge = metrics.r2_score if kind == "amounts" else metrics.accuracy_score
    assert model.score(frame) == pytest.approx(judge(frame.y, predictions))
    assert model.score(frame) > 0.6
    assert model.predict(frame[3:4]) == predictions[3]
    if kind != "amounts":
        chances = model.predict(frame, probabilities=True)
        assert model.evaluate(frame)["log_loss"] == pytest.approx(
            metrics.log_loss(frame.y, chances)
        )


def test_options_as_a_program_has_them():
    frame = pd.DataFrame(np.column_stack([X[:, :3], TARGETS]))
    frame.to_csv("table.tsv", sep="\t", index=False)
    cg.models.fit(frame, 3, radius=np.float32(2), ignore=0).save(Path("model"))
    model = cg.models.load("model")
    assert model.features == ["1", "2"]
    assert model.score("table.tsv", delimiter="tab") == pytest.approx(model.score(frame))


def test_a_model_of_a_parquet_file_takes_its_dataframe():
    frame = table("flags")
    frame.to_parquet("table.parquet")
    model = cg.models.fit("table.parquet", "y", auto=True)
    np.testing.assert_array_equal(model.predict(frame), model.predict("table.parquet"))
    assert model.score(frame) == model.score("table.parquet")


def test_one_ladder_serves_fit_the_path_and_scikit_learn():
    model = cg.models.fit((X, TARGETS), radius="auto", intercept=True)
    path = cg.radius_path(cg.objectives.LeastSquares(X, TARGETS, intercept=True), folds=5)
    estimator = ConstrainedRegressor(radius="auto").fit(X, TARGETS)
    assert model.report["radius"] == path.best_radius == estimator.radius_
    np.testing.assert_allclose(model.predict(X), estimator.predict(X))


def test_arrays_and_their_libsvm_file_give_one_model():
    labels = np.digitize(TARGETS, [-1, 1]) * 1.0
    dump_svmlight_file(X, labels, "rows.txt", zero_based=False)
    models = [cg.models.fit(data, radius=2) for data in ((X, labels), "rows.txt")]
    np.testing.assert_allclose(*(each.coefficients for each in models), atol=1e-4)
    assert models[0].score("rows.txt") == models[1].score((X, labels))
    with pytest.raises(ValueError, match=r"shape \(60, 3\), but the model"):
        models[0].predict(X[:, :3])


@pytest.mark.parametrize(
    "options", [{"holdout": 0.2, "top": 2}, {"radius": 9, "loss": "huber", "biases": True}]
)
def test_python_and_the_command_line_complete_alike(options, cli, rng):
    truth = 3 + rng.standard_normal((30, 2)) @ rng.standard_normal((2, 20))
    users, items = np.nonzero(rng.random(truth.shape) < 0.6)
    frame = pd.DataFrame({"film": [f"f{j}" for j in items], "user": users})
    frame = frame.assign(stars=truth[users, items])
    frame.to_csv("ratings.csv", index=False)
    answer = cli.json("complete", "ratings.csv", *flags(options), "--out", "theirs")
    model = cg.models.complete(frame, **options)
    assert (model.report["radius"], model.result.fun) == (answer["radius"], answer["objective"])
    for user, best in model.report.get("recommendations", {}).items():
        assert best == answer["recommendations"][str(user)]
    model.save("ours")
    predictions = cg.models.load("theirs").predict(frame[["film", "user"]])
    assert cli.json("predict", "ours", "ratings.csv")["predictions"] == predictions.tolist()
    assert model.score(frame) == pytest.approx(metrics.r2_score(frame.stars, predictions))


def test_every_stored_model_opens_and_is_saved_whole():
    pairs = pd.DataFrame({"user": ["ann", "bo"], "item": "tea"})
    rows = {"table": pd.DataFrame({"size": [1, 9], "colour": ["red", "blue"]}), "libsvm": np.eye(2)}
    paths = list(SAMPLES.glob("*.model"))
    assert len(paths) >= 4
    for path in paths:
        model = cg.models.load(path)
        assert (model.result, len(model.predict(rows.get(path.stem[:-2], pairs)))) == (None, 2)
        model.save("again")
        with zipfile.ZipFile(path) as old, zipfile.ZipFile("again") as new:
            assert all(new.read(name) == old.read(name) for name in old.namelist())


def test_a_model_that_lacks_a_part_is_called_damaged():
    with zipfile.ZipFile(SAMPLES / "table-1.model") as old, zipfile.ZipFile("model", "w") as new:
        new.writestr("header.json", old.read("header.json"))
    with pytest.raises(ValueError, match="model: is damaged: it lacks 'coefficients'"):
        cg.models.load("model")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda frame: cg.models.fit(frame), "needs --target, one of 'y'"),
        (lambda frame: cg.models.fit(frame, "Z"), "names no column 'Z'"),
        (lambda frame: cg.models.fit(frame, "y", radious=1), "no option 'radious'"),
        (lambda frame: cg.models.fit(frame, "y", loss="hinge"), "loss must be one of"),
        (lambda frame: cg.models.fit(frame, "y", set="l3"), "must be one of 'l1'"),
        (lambda frame: cg.models.fit(frame, "y", radius="big"), "radius must be a number"),
        (lambda frame: cg.models.fit(frame, "y", auto=True, tol=-1), "tol must not be negative"),
        (lambda frame: cg.models.fit(frame, "y", workers=2), "needs Parquet files"),
        (lambda frame: cg.models.fit(frame[:0], "y"), "has no rows"),
        (lambda frame: cg.models.fit(X, TARGETS), "a path or a pandas DataFrame, got ndarray"),
        (lambda frame: cg.models.fit(frame, frame.y), "target must be a column's name"),
        (lambda frame: cg.models.fit(frame, "y").score(frame.drop(columns="y")), "no targets"),
        (lambda frame: cg.models.fit(frame, "y").predict(frame[["size"]]), "lacks the column"),
        (lambda frame: cg.models.complete(frame, columns=["town"]), "a list of 3 names"),
        (lambda frame: cg.io.read_table("table.csv", decimal=";"), "decimal must be one of"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(table("amounts"))


def test_a_table_becomes_a_dataframe():
    rows = ["Zip;Price;Rooms;Town", "01067;1.234,5 €;3;Ayr", "10115;NA;4;", "20095;7,25;1;Ely"]
    Path("table.csv").write_text("\n".join(["Houses for sale", "", *rows]), "utf-8")
    frame = cg.io.read_table("table.csv")
    assert (list(frame.Zip), list(frame.Rooms)) == (["01067", "10115", "20095"], [3, 4, 1])
    np.testing.assert_array_equal(frame.Price, [1234.5, np.nan, 7.25])
    assert (list(frame.Town.isna()), frame.Rooms.dtype) == ([False, True, False], int)


def test_ratings_and_prices_from_dataframes(rng):
    frame = pd.DataFrame({"rating": [1, 2, 4], "item": list("aba"), "user": [7, 9, 7]})
    matrix, users, items = cg.io.read_ratings(frame.set_index(["user", "item"]))
    assert (matrix.toarray().tolist(), list(users), list(items)) == (
        [[2.5, 0], [0, 2]],
        [7, 9],
        ["a", "b"],
    )
    prices = pd.DataFrame(9 + rng.random((30, 2)), pd.date_range("2024", periods=30), ["A", "B"])
    returns = cg.io.read_prices(prices[::-1])
    assert list(returns) == ["A", "B"]
    np.testing.assert_allclose(returns, prices.pct_change()[1:])
    assert cg.solve(cg.problems.cvar_portfolio(returns)).success
