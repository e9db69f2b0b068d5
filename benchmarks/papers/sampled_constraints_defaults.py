"""The default smoothing of h-1sfw and h-spider-fw, on problems that are not in their paper.

The default's rules were chosen on the paper's problems, and these served only to check them. The
batch sizes are the defaults too.
"""

import numpy as np

import condgrad as cg
from benchmarks.papers.common import Experiment
from benchmarks.papers.sampled_constraints import Sweep, Task, report


def solved(problem):
    """Return a problem with its optimum, by the method of multipliers."""
    return problem, cg.solve(problem, tol=1e-4).fun


def logistic_with_rows(data):
    """Return a logistic model whose scores on the positive class must be at least 0.5."""
    X, y = cg.io.read_libsvm(data / "libsvm" / "breast-cancer_scale")
    rows = cg.constraints.Linear(X[y == y.max()], lower=0.5)
    return cg.Problem(cg.objectives.Logistic(X, y), cg.sets.L2Ball(5), constraints=rows)


def packing_program(cost_unit, row_unit):
    """Return a linear program over a box with 2,000 sparse packing rows, in the given units."""
    rng = np.random.default_rng(3)
    A = rng.random((2000, 50)) * (rng.random((2000, 50)) < 0.2)
    rows = cg.constraints.Linear(row_unit * A, upper=row_unit * rng.uniform(2, 4, 2000))
    objective = cg.objectives.Linear(-cost_unit * rng.random(50))
    return cg.Problem(objective, cg.sets.Box(0, 1), constraints=rows)


def tasks(data):
    dolphins = cg.io.read_graph(data / "graphs" / "dolphins.mtx")
    yield Task("max cut, dolphins", *solved(cg.problems.max_cut(dolphins)), 300, -3)
    for name, optimum, power in [("theta1", 23.0, -5), ("qap5", -436.0, -4)]:
        problem = cg.io.read_sdpa(data / "sdplib" / f"{name}.dat-s")
        yield Task(f"SDPLIB {name}", problem, optimum, 200, power)
    karate = cg.io.read_graph(data / "graphs" / "karate.mtx")
    yield Task("sparsest cut, karate", *solved(cg.problems.sparsest_cut(karate)), 50, -2)
    yield Task("logistic with rows", *solved(logistic_with_rows(data)), 200, -1)
    yield Task("packing LP", *solved(packing_program(1, 1)), 200, -3)
    yield Task("packing LP, other units", *solved(packing_program(3e4, 1e-3)), 200, -13)


def main():
    experiment = Experiment(__doc__)
    for task in tasks(experiment.data):
        names = "h-1sfw", "h-spider-fw"
        report(task, {name: Sweep(task, name, experiment.seeds) for name in names})


if __name__ == "__main__":
    main()
