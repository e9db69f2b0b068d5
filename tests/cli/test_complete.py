"""`complete` with biases and a radius of its own choice."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from condgrad._core.result import Status
from condgrad._persist import archive
from condgrad._studies import search


def ratings(path, *, signal=1.0, scale=1.0, outliers=0.0):
    """Write biases plus a matrix of rank 2 plus noise of size 0.3. Items 0 to 4 are rare."""
    rng = np.random.default_rng(0)
    truth = signal * rng.standard_normal((60, 2)) @ rng.standard_normal((2, 40))
    truth += 3 + rng.standard_normal((60, 1)) + rng.standard_normal(40)
    is_known = rng.random(truth.shape) < 0.6
    is_known[:, :5], truth[:, :5] = np.eye(60, 5), truth[:, :5] + 4
    users, items = np.nonzero(is_known)
    noise = rng.normal(0, 0.3, len(users)) + 40 * (rng.random(len(users)) < outliers)
    values = scale * (truth[is_known] + noise)
    pd.DataFrame({"user": users, "item": items, "rating": values}).to_csv(path, index=False)
    return truth, is_known


@pytest.fixture
def file(tmp_path):
    ratings(tmp_path / "ratings.csv")
    return tmp_path / "ratings.csv"


def predicted(cli, model, users, items):
    asked = model.with_name("asked.csv")
    pd.DataFrame({"user": users, "item": items}).to_csv(asked, index=False)
    return np.array(cli.json("predict", model, asked)["predictions"])


def test_no_flags_beat_the_biases_in_any_units(cli, file):
    answer = cli.json("complete", file, "--holdout")
    assert (answer["status"], answer["biases"]) == ("converged", True)
    for key in ("rmse", "validation_rmse"):
        assert answer[key] < 0.6 * answer[f"{key}_of_biases"] < 0.6 * answer[f"{key}_of_mean"]
    given = cli.json("complete", file, "--holdout", "--biases", "--radius", answer["radius"])
    assert given["rmse"] == pytest.approx(answer["rmse"], rel=1e-2)
    ratings(file, scale=1e-5)
    scaled = cli.json("complete", file, "--holdout", "--radius", "auto")
    assert scaled["radius"] == pytest.approx(1e-5 * answer["radius"])


def test_the_report_leads_with_the_model_and_names_its_ratings(cli, file):
    text = cli.text("complete", file)
    assert text.index("validation ratings  ") < text.index("converged")
    assert "training ratings" in cli.text("complete", file, "--radius", 1)
    assert "Biases alone do better" in cli.text("complete", file, "--radius", 1, "--holdout")


def test_without_a_signal_only_the_biases_are_fitted(cli, file):
    ratings(file, signal=0)
    answer = cli.json("complete", file, "--holdout")
    assert (answer["radius"], answer["rank"]) == (0, 0)
    assert answer["rmse"] == pytest.approx(answer["rmse_of_biases"])
    file.write_text("user,item,rating\na,x,1\nb,y,2\n")
    assert cli.json("complete", file, "--top", 1)["recommendations"] == {"a": ["y"], "b": ["x"]}
    assert "too few to choose a radius" in cli.err


def test_a_robust_loss_sees_through_outliers(cli, file, tmp_path):
    truth, is_known = ratings(file, outliers=0.04)
    is_known[:, :5] = True
    errors = {}
    for loss in ("squared", "huber"):
        cli.text("complete", file, "--loss", loss, "--out", tmp_path / "model")
        found = predicted(cli, tmp_path / "model", *np.nonzero(~is_known))
        errors[loss] = np.sqrt(np.mean((found - truth[~is_known]) ** 2))
    assert errors["huber"] < 0.4 * errors["squared"]


def test_recommendations_have_evidence_and_the_saved_models_ratings(cli, file, tmp_path):
    def offered(*flags):
        answer = cli.json("complete", file, "--top", 40, *flags)
        return {item for items in answer["recommendations"].values() for item in items}

    assert min(offered("--radius", 50, "--biases")) == 5
    assert min(offered("--radius", 50, "--biases", "--min-ratings", 1)) == 0
    assert min(offered("--radius", 50)) == 0
    assert "--min-ratings 5 leaves them out" in cli.err
    assert not offered("--radius", 50, "--min-ratings", 99)
    assert "needs --top" in cli.error("complete", file, "--min-ratings", 2)
    answer = cli.json("complete", file, "--top", 3, "--out", tmp_path / "model")
    found = predicted(cli, tmp_path / "model", [7] * 3, answer["recommendations"]["7"])
    np.testing.assert_allclose(found, answer["predicted_ratings"]["7"])
    assert archive.load(tmp_path / "model", "model")[0]["version"] == 1


def watch_the_search(monkeypatch, ending=None):
    """Return a list of the radii that get tried. The second solve ends with `ending`."""
    radii, solve = [], search.solve

    def watched(problem, **options):
        radii.append(problem.domain.radius)
        result = solve(problem, **options)
        return replace(result, status=ending) if ending and len(radii) == 2 else result

    monkeypatch.setattr(search, "solve", watched)
    return radii


@pytest.mark.parametrize(("ending", "code"), [(Status.TIME_LIMIT, 0), (Status.INTERRUPTED, 130)])
def test_a_search_that_is_cut_short_gives_its_best(ending, code, cli, file, tmp_path, monkeypatch):
    radii = watch_the_search(monkeypatch, ending)
    flags = "--time-limit", 100, "--checkpoint", tmp_path / "run", "--out", tmp_path / "model"
    assert cli.run("complete", file, *flags) == code
    assert len(radii) == 2
    assert f"radius {radii[1]:.4g}" in cli.out
    assert f"{ending}: " in cli.out
    assert "run: was not written" in cli.err
    assert cli.json("predict", tmp_path / "model", file)["r2"] > 0.7


def test_no_time_leaves_the_biases(cli, file):
    answer = cli.json("complete", file, "--time-limit", 0)
    assert (answer["status"], answer["radius"]) == ("time_limit", 0)


def test_a_resumed_run_keeps_its_radius(cli, file, tmp_path, monkeypatch):
    whole, saving = cli.json("complete", file), ("--checkpoint", tmp_path / "run")
    assert cli.json("complete", file, *saving, "--max-iter", 3)["status"] == "max_iter"
    radii = watch_the_search(monkeypatch)
    resumed = cli.json("complete", file, *saving)
    assert radii == [whole["radius"]]
    for key in ("objective", "iterations", "validation_rmse"):
        assert resumed[key] == whole[key]
    assert "checkpoint of another" in cli.error("complete", file, *saving, "--seed", 1)


def test_bad_flags_are_refused_before_the_search(cli, file, monkeypatch):
    radii = watch_the_search(monkeypatch)
    for flag, value in [("--method", "none"), ("--tol", -1), ("--time-limit", -1)]:
        assert flag[2:].replace("-", "_") in cli.error("complete", file, flag, value)
    assert not radii


def test_movielens(cli, data):
    path = data / "ratings/ml-latest-small-ratings.csv.gz"
    answer = cli.json("complete", path, "--holdout", "--tol", 1e-2)
    assert answer["rmse"] + 0.015 < answer["rmse_of_biases"] < 0.868
