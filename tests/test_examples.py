"""The examples run, draw their pictures, and find what they say."""

from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from examples import graph_matching, stepping, traffic

ROOT = Path(__file__).parents[1]
EXTRAS = {"pruned_network": "torch"}


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("examples/*.py")))
def test_an_example_draws_and_is_in_the_manual(name, tmp_path, capsys):
    pytest.importorskip(EXTRAS.get(name, "numpy"))
    import_module(f"examples.{name}").main(["--plot", str(tmp_path / "picture.png")])
    plt.close("all")
    assert capsys.readouterr().out
    assert plt.imread(tmp_path / "picture.png").std() > 0
    assert f"`{name}.py`" in (ROOT / "docs" / "examples.md").read_text()


def test_at_equilibrium_every_trip_takes_a_quickest_route():
    network, _ = traffic.town()
    flow = traffic.main([]).x
    times, graph = network.beckmann(flow)[1], np.zeros(network.trips.shape)
    graph[network.tail, network.head] = times
    assert flow @ times == pytest.approx(np.sum(network.trips * shortest_path(graph)), rel=1e-8)


def test_the_published_optimum_of_sioux_falls_is_inside_the_certificate(data):
    result = traffic.main([str(data / "traffic" / "SiouxFalls_net.tntp")])
    assert result.status == "converged"
    assert result.bound <= 4231335.28710744 <= result.fun + 1e-7


def test_the_graphs_are_matched():
    assert graph_matching.main([]) == 1


def test_away_steps_do_not_zigzag():
    paths = stepping.main([])
    assert (len(paths["fw"]), len(paths["away"]) < 10) == (41, True)
