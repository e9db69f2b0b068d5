import subprocess
import sys

import pytest
from sklearn.datasets import dump_svmlight_file

from tests.reference import LABELS, X

KEYS = {"objective", "gap", "bound", "infeasibility", "status", "method", "iterations", "seconds"}


@pytest.fixture
def small(tmp_path):
    dump_svmlight_file(X, LABELS, str(tmp_path / "small.txt"))
    return tmp_path / "small.txt"


def test_the_main_job(cli, data):
    flags = ["--loss", "logistic", "--set", "l1", "--radius", 10, "--tol", 1e-6]
    answer = cli.json("fit", data / "libsvm/a9a.gz", *flags)
    assert answer.keys() >= KEYS
    assert answer["status"] == "converged"
    assert answer["objective"] == pytest.approx(0.3471241322, abs=1e-8)


def test_digits_by_default(cli):
    text = cli.text("fit")
    assert "converged" in text
    assert "multinomial" in text


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "squared", "huber"])
@pytest.mark.parametrize("domain", ["l1", "l2", "lp", "nuclear", "simplex", "box"])
def test_every_loss_and_set(cli, small, loss, domain):
    words = ["fit", small, "--loss", loss, "--set", domain, "--radius", 1]
    if domain == "nuclear" and loss != "multinomial":
        assert "needs --loss multinomial" in cli.error(*words)
    else:
        assert cli.json(*words)["status"] == "converged"


def test_bad_input_is_one_line(cli, small, tmp_path):
    assert "absent.txt: No such file" in cli.error("fit", tmp_path / "absent.txt")
    assert "radius must not be negative" in cli.error("fit", small, "--radius", -1)
    assert "did you mean 'away'" in cli.error("fit", small, "--method", "awya")
    assert "invalid choice" in cli.error("fit", small, "--loss", "hinge")
    small.write_text("1 1:1\n1 1:2\n")
    assert "small.txt: y has one class only" in cli.error("fit", small)


def test_help_loads_no_numerical_library():
    script = "import sys, condgrad.cli as c; c.build_parser(); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_model_predicts_the_users_labels_from_columns_in_any_order(cli, tmp_path):
    training, new, model, out = (tmp_path / name for name in ("a.csv", "b.tsv", "model", "out.csv"))
    rows = [
        f"id{i},{i % 7 or ''},{'red' if i % 2 else 'Blue'},{'=odd' if i % 2 else 'even'}"
        for i in range(30)
    ]
    training.write_text("\n".join(["name,size,colour,parity", *rows, "id99,1,red,"]))
    answer = cli.json("fit", training, "--target", "Parity", "--intercept", "--out", model)
    assert (answer["samples"], answer["features"]) == (30, 3)
    for report in (
        "left out 1 row(s)",
        "left out 'name'",
        "text in 'colour'",
        "5 missing number(s) in 'size'",
    ):
        assert report in cli.err
    new.write_text("COLOUR\tother\tsize\nblue \t1\t3\nred\t2\t\n")
    assert cli.json("predict", model, new)["predictions"] == ["even", "=odd"]
    cli.text("predict", model, new, "--out", out)
    assert out.read_text().split() == ["prediction", "even", "'=odd"]
    new.write_text("size,other\n1,2\n")
    assert "lacks the column(s) 'colour'" in cli.error("predict", model, new)
    assert "needs --target" in cli.error("fit", training)
    assert "would overwrite the input" in cli.error("fit", training, "--out", training)


def test_names_cannot_steer_the_terminal(cli, tmp_path):
    (tmp_path / "a.csv").write_text("\x1b[2Jx,y\n1,0\n-1,1\n")
    text = cli.text("fit", tmp_path / "a.csv", "--target", "y")
    assert "\x1b" not in text
    assert r"\x1b[2Jx" in text


def test_the_radius_by_cross_validation(cli, small, tmp_path):
    answer = cli.json("fit", small, "--radius", "auto", "--plot", tmp_path / "path.png")
    assert answer["objective"] < answer["validation_loss"] < 0.65
    assert (tmp_path / "path.png").stat().st_size > 10_000


def test_each_line_of_the_list_of_methods_stands_alone(cli):
    listed = cli.json("methods")
    assert not any("the same" in each["use"] for each in listed.values())
    assert all(f"{each['family']}:" in cli.text("methods") for each in listed.values())


def test_a_text_feature_past_the_limit_is_refused(cli, tmp_path):
    rows = "".join(f"yard {k % 1001},{k}\n" for k in range(3003))
    (tmp_path / "a.csv").write_text("depot,y\n" + rows)
    assert "'depot' has 1,001 values" in cli.error("fit", tmp_path / "a.csv", "--target", "y")
