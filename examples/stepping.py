"""Step two methods by hand, and watch them approach an optimum on an edge of a triangle."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import condgrad as cg

CORNERS, TARGET = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, 1.0]]), np.array([0.1, -0.3])


def path_of(method):
    """Return the iterates, until the gap is small or 40 steps are taken."""
    distance = cg.objectives.Quadratic(np.eye(2), -TARGET)
    solver = cg.Solver(cg.Problem(distance, cg.sets.ConvexHull(CORNERS)), method, x0=CORNERS[2])
    path = [solver.x]
    while solver.certify().gap > 1e-9 and solver.n_iter < 40:
        solver.step()
        path.append(solver.x)
    print(f"{solver.method.name}: a gap of {solver.certify().gap:.1e} after {solver.n_iter} steps")
    return np.array(path)


def main(argv=None):
    """Return the path of each method."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="draw the paths")
    arguments = parser.parse_args(argv)
    paths = {name: path_of(cg.methods.get(name, step=cg.steps.Secant())) for name in ("fw", "away")}
    if arguments.plot:
        figure, panels = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
        for axes, (name, path) in zip(panels, paths.items(), strict=True):
            axes.fill(*CORNERS.T, color="0.92")
            axes.plot(*path.T, ".-")
            axes.plot(TARGET[0], 0, "k*")
            axes.set(title=f"{name}, {len(path) - 1} steps", aspect="equal", xticks=[], yticks=[])
        figure.savefig(arguments.plot, dpi=90)
    return paths


if __name__ == "__main__":
    main()
