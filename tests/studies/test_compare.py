import csv

import matplotlib.pyplot as plt
import numpy as np
import pytest

import condgrad as cg
from tests.reference import TARGETS, X, optimum, problem


def test_compare_equals_the_separate_runs():
    task = problem("logistic", "l1")
    mine = cg.FrankWolfe(
        gradient=cg.gradients.SAGA(batch_size=4), direction=cg.directions.Boosted(), name=r"_$\bad$"
    )
    comparison = cg.compare(task, ["sag", "fw", mine, "sag"], max_epochs=10, seeds=3)
    table = comparison.summary()
    assert list(table.index) == ["sag", "fw", mine.name, "sag #4"]
    assert comparison.optimum == pytest.approx(optimum("logistic", "l1"), abs=1e-7)
    alone = [cg.solve(task, "sag", tol=0, max_epochs=10, seed=seed) for seed in range(3)]
    assert table.loc["sag", "fun"] == np.median([result.fun for result in alone])
    assert table.loc["sag", "lmo_calls"] == alone[0].n_iter  # the checks are not charged
    assert table["epochs"].between(10, 10.2).all()
    assert table.loc[mine.name, "lmo_calls_per_step"] > 1
    assert "boosting_percentage" in repr(comparison)
    figure = comparison.plot("error")
    figure.canvas.draw()
    assert [len(panel.lines) for panel in figure.axes] == [4, 4, 4]
    plt.close(figure)


def test_compare_needs_a_budget():
    with pytest.raises(ValueError, match="needs a budget"):
        cg.compare(problem("logistic", "l1"), ["fw"])


def test_the_commands(cli, tmp_path):
    out, plot = tmp_path / "runs.csv", tmp_path / "runs.png"
    flags = ["--methods", "fw,sag", "--seeds", 2, "--max-epochs", 3, "--batch-size", 99]
    answer = cli.json("compare", *flags, "--out", out, "--plot", plot)
    assert answer["methods"]["sag"]["iterations"] == np.ceil(3 * 1797 / 99)
    assert {row["method"] for row in csv.DictReader(out.read_text().splitlines())} == {"fw", "sag"}
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "writable folder" in cli.error("compare", "--plot", tmp_path / "absent" / "runs.png")
    assert list(cli.json("methods")) == ["auto", *cg.methods.names()]


def test_methods_that_end_above_the_start_are_explained(cli, tmp_path):
    raw = X * np.logspace(0, 5, 9)
    task = cg.Problem(cg.objectives.LeastSquares(raw, TARGETS), cg.sets.L1Ball(10))
    comparison = cg.compare(task, ["fw", "sag", "fw-backtracking"], max_epochs=10)
    assert comparison.notes[0].startswith("fw, sag ended worse than the start")
    assert "Standardise" in comparison.notes[1]
    assert (comparison.reference.method, comparison.reference.fun) == (
        "corrective",
        comparison.optimum,
    )
    assert "auto (reference)" in repr(comparison)
    assert "auto (reference)" not in comparison.summary().index
    assert cg.compare(problem("squared", "l1"), ["fw", "sag"], max_epochs=10).notes == ()

    header = ",".join("abcdefghiy")
    np.savetxt(tmp_path / "raw.csv", np.c_[raw, TARGETS], delimiter=",", header=header, comments="")
    answer = cli.json(
        "compare", tmp_path / "raw.csv", "--target", "y", "--methods", "fw", "--radius", 10
    )
    assert answer["reference"]["objective"] < answer["methods"]["fw"]["objective"]
    assert len(answer["notes"]) == 2


def test_the_plan_is_told_on_request_and_changes_no_run(capsys):
    task, options = problem("logistic", "l1"), {"max_epochs": 5, "seeds": 2}
    quiet = cg.compare(task, ["fw", "sag"], **options)
    assert capsys.readouterr().err == ""
    told = cg.compare(task, ["fw", "sag"], progress=True, **options)
    assert "2 method(s) x 2 seed(s), each run for 5 passes: about" in capsys.readouterr().err
    np.testing.assert_array_equal(told.to_frame()["fun"], quiet.to_frame()["fun"])


def test_the_reference_keeps_the_time_limit():
    comparison = cg.compare(problem("logistic", "l1"), ["fw"], time_limit=0, progress=True)
    assert comparison.reference.status == "time_limit"
    assert "ran out of time" in comparison.notes[-1]
