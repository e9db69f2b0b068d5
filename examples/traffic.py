"""Traffic equilibrium, with shortest paths as the LMO.

Drivers choose routes until nobody can arrive sooner by switching. The flows on the links then
minimise the sum of the integrals of the links' travel times (Beckmann, McGuire and Winsten, 1956,
"Studies in the Economics of Transportation"). The set of possible flows is never written down: its
LMO sends every trip along a shortest path.

    python examples/traffic.py                        # a small made-up town
    python examples/traffic.py path/Winnipeg_net.tntp # with Winnipeg_trips.tntp beside it
"""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import condgrad as cg


@dataclass
class Network:
    """Links, on which a flow x takes the time ``free_time * (1 + b * (x / capacity)^power)``."""

    tail: np.ndarray
    head: np.ndarray
    capacity: np.ndarray
    free_time: np.ndarray
    b: np.ndarray
    power: np.ndarray
    trips: np.ndarray  # from zone to zone; the zones are the first nodes
    first_through: int = 0  # no trip passes through a node before this one

    def beckmann(self, flow):
        """Return the sum of the integrals of the times, and its gradient: the times themselves."""
        delay = self.b * (np.maximum(flow, 0) / self.capacity) ** self.power
        return (self.free_time * flow) @ (1 + delay / (self.power + 1)), self.free_time * (
            1 + delay
        )


class Flows(cg.sets.ConvexSet):
    """The link flows that carry all the trips of a network."""

    def __init__(self, network):
        n_nodes = max(network.tail.max(), network.head.max()) + 1
        # A zone that is closed to through traffic is left from a copy of it, which nothing enters.
        zones, first = np.arange(len(network.trips)), network.first_through
        self._sources = np.where(zones < first, zones + n_nodes, zones)
        self._ends = (
            np.where(network.tail < first, network.tail + n_nodes, network.tail),
            network.head,
        )
        self._shape = (n_nodes + first,) * 2
        self._links = sparse.csr_array((np.arange(len(network.tail)), self._ends), self._shape)
        if self._links.nnz < len(network.tail):
            raise ValueError("two links join the same nodes; put a node in the middle of one")
        self._origins, self._goals = np.nonzero(network.trips * (zones[:, None] != zones))
        self._amounts = network.trips[self._origins, self._goals]

    def lmo(self, g):
        """Send each trip along its shortest path, walking all the paths back from their ends."""
        graph = sparse.csr_array((np.maximum(g, 1e-300), self._ends), self._shape)
        _, before = dijkstra(graph, indices=self._sources, return_predecessors=True)
        flow = np.zeros(len(g))
        origins, nodes, amounts = self._origins, self._goals, self._amounts
        while len(nodes):
            previous = before[origins, nodes]
            flow += np.bincount(self._links[previous, nodes], amounts, len(g))
            goes_on = previous != self._sources[origins]
            origins, nodes, amounts = origins[goes_on], previous[goes_on], amounts[goes_on]
        return flow


def read_tntp(path):
    """Read a network in the format of Transportation Networks for Research."""
    header, body = Path(path).read_text().split("<END OF METADATA>")
    zones, first = (int(re.search(rf"{key}>\s*(\d+)", header)[1]) for key in ("ZONES", "THRU NODE"))
    rows = [line.split()[:7] for line in body.splitlines() if line.strip()[:1].isdigit()]
    tail, head, capacity, _, free_time, b, power = np.array(rows, float).T
    trips = np.zeros((zones, zones))
    demand = Path(path).with_name(Path(path).name.replace("_net", "_trips")).read_text()
    for origin, entries in re.findall(r"Origin\s+(\d+)([^O]*)", demand):
        for goal, amount in re.findall(r"(\d+)\s*:\s*([^;\s]+)", entries):
            trips[int(origin) - 1, int(goal) - 1] = float(amount)
    ends = tail.astype(int) - 1, head.astype(int) - 1
    return Network(*ends, capacity, free_time, b, power, trips, first - 1)


def town(side=6):
    """Return a grid of two-way streets with one fast avenue, and the positions of its nodes."""
    places = np.indices((side, side)).reshape(2, -1).T
    tail, head = np.nonzero(np.abs(places[:, None] - places).sum(axis=2) == 1)
    is_avenue = (places[tail, 1] == side // 2) & (places[head, 1] == side // 2)
    capacity, free_time = np.where(is_avenue, 200.0, 60.0), np.where(is_avenue, 0.5, 1.0)
    trips = np.random.default_rng(0).exponential(1.0, (side**2, side**2))
    return Network(tail, head, capacity, free_time, 0.15, 4.0, trips), places


def equilibrium(network, **options):
    """Return the result, whose x holds the flow on each link."""
    cost = cg.objectives.Function(network.beckmann, True, shape=len(network.tail), convex=True)
    return cg.solve(cg.Problem(cost, Flows(network)), **options)


def draw(network, places, result):
    """Return a figure of the gap along the run, beside the town's flows."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.semilogy(result.history.lmo_calls, result.history.gap / result.fun)
    left.set(xlabel="LMO calls", ylabel="relative gap")
    if places is None:
        right.hist(result.x, 50, log=True)
        right.set(xlabel="flow", ylabel="links")
        return figure
    for tail, head, flow in zip(places[network.tail], places[network.head], result.x, strict=True):
        aside = 0.06 * (head - tail)[::-1] * [1, -1]
        right.plot(*np.array([tail + aside, head + aside]).T, "C0", lw=flow / 30)
    right.set(title="flow on each street", aspect="equal", xticks=[], yticks=[])
    return figure


def main(argv=None):
    """Solve the town or a file, and return the result."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", nargs="?", help="a TNTP file whose name ends in _net.tntp")
    parser.add_argument("--tol", type=float, default=1e-9, help="the relative gap to reach")
    parser.add_argument("--plot", metavar="FILE", help="draw the run and the flows")
    arguments = parser.parse_args(argv)
    network, places = (read_tntp(arguments.network), None) if arguments.network else town()
    result = equilibrium(network, tol=arguments.tol)
    print(result)
    if arguments.plot:
        draw(network, places, result).savefig(arguments.plot, dpi=90)
    return result


if __name__ == "__main__":
    main()
