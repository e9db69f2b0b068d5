"""Sparse expectile regression, as a linear model with a loss of one's own.

See Newey and Powell (1987), "Asymmetric Least Squares Estimation and Testing".
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg


def expectile_model(X, y, level):
    """Return the model whose squared errors weigh `level` where it predicts too little."""

    def weights(z, y):
        return np.where(z < y, level, 1 - level)

    return cg.objectives.LinearModel(
        X,
        y,
        loss=lambda z, y: weights(z, y) * (z - y) ** 2 / 2,
        derivative=lambda z, y: weights(z, y) * (z - y),
        curvature=weights,
        convex=True,
        intercept=True,
    )


def main(argv=None):
    """Return the result at each of three levels."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the data and the curves")
    arguments = parser.parse_args(argv)
    rng = np.random.default_rng(0)
    t = np.sort(rng.random(600))
    y = np.sin(5 * t) + (0.1 + 0.6 * t) * rng.standard_normal(len(t))
    X = np.cos(np.pi * np.outer(t, np.arange(1, 41)))
    results = {}
    for level in (0.05, 0.5, 0.95):
        results[level] = result = cg.solve(
            cg.Problem(expectile_model(X, y, level), cg.sets.L1Ball(1.1))
        )
        print(f"level {level}: {np.count_nonzero(result.x)} of 40 cosines, gap {result.gap:.1e}")
    if arguments.plot:
        figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
        axes.plot(t, y, ".", color="0.7")
        for level, result in results.items():
            axes.plot(t, X @ result.x + result.intercept, label=f"expectile {level}")
        axes.legend()
        figure.savefig(arguments.plot, dpi=90)
    return results


if __name__ == "__main__":
    main()
