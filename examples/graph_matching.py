"""Match the nodes of a graph with those of a shuffled, noisy copy.

A permutation P matches A to B if ``A @ P`` is near ``P @ B``. Over the doubly stochastic matrices
that distance is convex, but its minimum is blurred. The overlap ``<A @ P, P @ B>`` is sharp but not
concave, and needs that minimum as its start. See Lyzinski, Fishkind, Fiori, Vogelstein, Priebe and
Sapiro (2016), "Graph Matching: Relax at Your Own Risk".
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg


def match(A, B):
    """Return the results of the convex and of the nonconvex relaxation."""

    def distance(P):
        difference = A @ P - P @ B
        return np.sum(difference**2) / 2, A @ difference - difference @ B

    def minus_overlap(P):
        mapped = A @ P @ B
        return -np.vdot(mapped, P), -2 * mapped

    convex = cg.objectives.Function(distance, True, shape=A.shape, convex=True)
    blurred = cg.solve(cg.Problem(convex, cg.sets.Birkhoff()), tol=1e-2)
    sharp = cg.objectives.Function(minus_overlap, True, shape=A.shape)
    return blurred, cg.solve(cg.Problem(sharp, cg.sets.Birkhoff()), x0=blurred.x)


def main(argv=None):
    """Return the share of the nodes that are matched rightly."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw both relaxed matchings")
    arguments = parser.parse_args(argv)
    rng, n = np.random.default_rng(0), 40
    edges = rng.random((n, n)) < 0.3
    A, noisy = (np.triu(each, 1) * 1.0 for each in (edges, edges ^ (rng.random((n, n)) < 0.02)))
    order = rng.permutation(n)
    results = match(A + A.T, (noisy + noisy.T)[np.ix_(order, order)])
    unshuffled = [result.x[:, np.argsort(order)] for result in results]
    share = np.mean(unshuffled[1].argmax(axis=1) == np.arange(n))
    print(f"{share:.0%} of the nodes are matched rightly")
    if arguments.plot:
        figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
        for axes, title, P in zip(panels, ["convex", "then nonconvex"], unshuffled, strict=True):
            axes.imshow(P, cmap="Greys", vmin=0)
            axes.set(title=title, xlabel="node of the copy", ylabel="node")
        figure.savefig(arguments.plot, dpi=90)
    return share


if __name__ == "__main__":
    main()
