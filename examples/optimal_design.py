"""Where to measure, so that a cubic in two variables is fitted as precisely as possible."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg


def main(argv=None):
    """Return the results for the D and the A criterion."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the weights")
    arguments = parser.parse_args(argv)
    u, v = (each.ravel() for each in np.meshgrid(*[np.linspace(-1, 1, 41)] * 2))
    features = np.column_stack([u**i * v**j for i in range(4) for j in range(4 - i)])
    results = {name: cg.solve(cg.problems.optimal_design(features, name)) for name in "DA"}
    for name, result in results.items():
        print(f"{name}: {result.fun:.6f} on {np.count_nonzero(result.x)} of {len(u)} points")
    if arguments.plot:
        figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
        for axes, (name, result) in zip(panels, results.items(), strict=True):
            axes.scatter(u, v, 4000 * result.x)
            axes.set(
                title=f"{name}-optimal weights", aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2)
            )
        figure.savefig(arguments.plot, dpi=90)
    return results


if __name__ == "__main__":
    main()
