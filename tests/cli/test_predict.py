"""Probabilities, and scores on the rows whose truth is given."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

RATINGS = Path(__file__).parents[1] / "formats/ratings-1.model"


def fitted(cli, folder, rng, labels):
    """Fit `labels(score)`, and return the model and its table with every third target blank."""
    frame = pd.DataFrame(rng.standard_normal((60, 2)), columns=["a", "b"])
    frame["y"] = labels(frame.a + rng.standard_normal(60))
    frame.to_csv(folder / "old.csv", index=False)
    cli.text("fit", folder / "old.csv", "--target", "y", "--intercept", "--out", folder / "model")
    frame.loc[::3, "y"] = None
    frame.to_csv(folder / "new.csv", index=False)
    return (folder / "model", folder / "new.csv"), frame.y


@pytest.mark.parametrize("classes", [["no", "yes"], [3, 7], ["high", "low", "middle"]])
def test_probabilities_and_scores_on_some_rows(classes, cli, tmp_path, rng):
    files, y = fitted(cli, tmp_path, rng, lambda s: pd.qcut(s, len(classes), labels=classes))
    answer, given = cli.json("predict", *files, "--probabilities"), y.notna().to_numpy()
    chances, predictions = np.array(answer["probabilities"]), np.array(answer["predictions"])
    assert (answer["classes"], answer["scored"]) == (classes, 40)
    np.testing.assert_array_equal(np.array(classes)[chances.argmax(axis=1)], predictions)
    assert answer["accuracy"] == pytest.approx(np.mean(predictions[given] == list(y[given])))
    assert answer["log_loss"] == pytest.approx(metrics.log_loss(list(y[given]), chances[given]))
    table = pd.read_csv(io.StringIO(cli.text("predict", *files, "--probabilities")))
    np.testing.assert_allclose(table[[f"probability of {each}" for each in classes]], chances)
    assert "scored on 40 of 60" in cli.err
    assert "probabilities" not in cli.json("predict", *files)


def test_an_unknown_class_is_a_miss(cli, tmp_path, rng):
    (model, new), _ = fitted(cli, tmp_path, rng, lambda s: np.where(s > 0, "yes", "no"))
    new.write_text("a,b,y\n9,0,YES\n9,0,maybe\n")
    assert cli.json("predict", model, new)["accuracy"] == 0.5
    assert "1 row(s) have a class that the model does not know" in cli.err


def test_a_regression_is_scored_on_some_rows(cli, tmp_path, rng):
    files, y = fitted(cli, tmp_path, rng, lambda score: score)
    answer = cli.json("predict", *files)
    pairs = y.dropna(), np.array(answer["predictions"])[y.notna()]
    assert answer["r2"] == pytest.approx(metrics.r2_score(*pairs))
    assert answer["rmse"] == pytest.approx(metrics.root_mean_squared_error(*pairs))
    assert "no --probabilities" in cli.error("predict", *files, "--probabilities")


@pytest.mark.parametrize(
    ("text", "rmse"),
    [
        ("Stars,user,item\n4,ann,tea\n,bo,tea\n", 1),
        ("ann,tea,3\nbo,tea,3\n", 2),
        ("ann,tea,964982703\nbo,tea,964982704\n", None),
        ("user,item,age\nann,tea,4\nbo,tea,3\n", None),
        ("user,item,rating\nann,tea,\nbo,tea,\n", None),
        ("user,item,rating\nann,tea,4\nbo,tea,unsure\n", None),
    ],
)
def test_ratings_are_scored_if_a_column_holds_them(text, rmse, cli, tmp_path):
    (tmp_path / "new.csv").write_text(text)
    answer = cli.json("predict", RATINGS, tmp_path / "new.csv")
    assert answer["predictions"] == pytest.approx([5, 1], abs=0.01)
    assert answer.get("rmse") == pytest.approx(rmse, abs=0.01)
    assert ("not scored" in cli.err) == ("unsure" in text)


def test_ratings_are_found_under_the_name_that_they_had(cli, tmp_path):
    file, model = tmp_path / "grades.csv", tmp_path / "model"
    file.write_text("pupil,test,grade\na,x,1\na,y,2\nb,x,4\n")
    answer = cli.json("complete", file, "--radius", 1, "--out", model)
    assert cli.json("predict", model, file)["rmse"] == pytest.approx(answer["training_rmse"])
