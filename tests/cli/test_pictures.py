import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from condgrad.cli import _report

NAMES = [r"$\bad{$", "$a$", "x" * 90]


@pytest.fixture
def drawn(cli, tmp_path, monkeypatch):
    """Run a command, and return its JSON with the two panels that picture the answer."""
    monkeypatch.chdir(tmp_path)
    figures = []
    monkeypatch.setattr(_report, "write_figure", lambda figure, _: figures.append(figure))

    def run(*words):
        answer = cli.json(*words, "--plot", "answer.png")
        figures[-1].canvas.draw()
        return answer, *figures[-1].axes[:2]

    yield run
    for figure in figures:
        plt.close(figure)


def printed(text, label):
    line = next(line for line in text.splitlines() if line.startswith(label))
    return float(line.removeprefix(label).split()[0].rstrip(","))


def test_a_portfolio_shows_its_weights_and_its_tail(drawn, cli, rng):
    returns = 0.01 * rng.standard_normal((200, 4))
    pd.DataFrame(returns, columns=[*NAMES, "\u65e5\u672c"]).to_csv("returns.csv", index=False)
    answer, left, right = drawn("portfolio", "returns.csv", "--returns", "--level", 0.9)
    weights = np.array(list(answer["weights"].values()))
    assert [bar.get_width() for bar in left.patches] == pytest.approx(-100 * np.sort(-weights))
    assert {*NAMES[:2], "??"} < {label.get_text() for label in left.get_yticklabels()}
    assert cli.err.count("font") == 2  # in one line
    losses = np.sort(-returns @ weights)
    assert [line.get_xdata()[0] for line in right.lines] == pytest.approx(
        [answer["var"], losses[-20:].mean()]
    )
    tail = [bar.get_height() for bar in right.patches if bar.get_x() > answer["var"] - 1e-9]
    assert sum(tail) == np.count_nonzero(losses > answer["var"] + 1e-9)


def test_the_gains_of_a_subset_add_up(drawn):
    rows = [(1, NAMES[0], 2), (1, NAMES[1], 5), (2, NAMES[1], 1), (2, NAMES[2], 4), (3, "d", 1)]
    pd.DataFrame(rows, columns=["user", "item", "rating"]).to_csv("ratings.csv", index=False)
    answer, left, right = drawn("select", "ratings.csv", "-k", 2)
    assert [bar.get_width() for bar in left.patches] == [6, 3]
    assert left.get_yticklabels()[0].get_text() == NAMES[1]
    assert right.lines[0].get_ydata()[-1] == answer["objective"] == 9


@pytest.mark.parametrize("n_features", [1, 2, 3])
def test_clusters_report_their_inertia_and_not_its_double(n_features, drawn, cli, rng):
    points = rng.standard_normal((12, n_features)) + 20 * (np.arange(12) % 2)[:, None]
    pd.DataFrame(points, columns=NAMES[:n_features]).to_csv("points.csv", index=False)
    inertia = 6 * (points[::2].var(axis=0).sum() + points[1::2].var(axis=0).sum())
    answer, left, right = drawn("cluster", "points.csv", "-k", 2)
    assert [len(line.get_xdata()) for line in left.lines] == [6, 6]
    assert [bar.get_height() for bar in right.containers[0]] == pytest.approx(
        [inertia, answer["bound"] / 2]
    )
    text = cli.text("cluster", "points.csv", "-k", 2)
    assert printed(text, "inertia") == pytest.approx(inertia)
    assert printed(text, "bound") <= inertia


@pytest.mark.parametrize(
    ("command", "measure", "best"),
    [("maxcut", "cut weight", 4), ("sparsest-cut", "sparsity", 2 / 6)],
)
def test_a_cut_is_told_from_its_relaxation(command, measure, best, drawn, cli, tmp_path):
    (tmp_path / "ring.txt").write_text("a b\nb c\nc d\nd $e$\n$e$ a\n")
    answer, left, right = drawn(command, "ring.txt")
    assert left.get_title().startswith(f"{answer['cut']:.0f} of 5 edges")
    text = cli.text(command, "ring.txt")
    assert printed(text, measure) == pytest.approx(best)
    assert [bar.get_height() for bar in right.containers[0]] == pytest.approx(
        [best, printed(text, "bound")]
    )
    assert text.splitlines()[-1].startswith("relaxation")
