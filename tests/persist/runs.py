"""One small run of every kind, through public names alone, so that any release can make it.

The stored samples belong to these very problems. Add runs, but change none.
"""

import numpy as np
from scipy import sparse

import condgrad as cg
from condgrad import constraints, inner, objectives, outer, penalties, problems, sets
from tests.reference import CENTRE, FACES, LABELS, OFFSETS, TARGETS, X, problem, squared_distance


def graph(n, density):
    upper = sparse.triu(
        sparse.random_array((n, n), density=density, rng=np.random.default_rng(0)), 1
    )
    return upper + upper.T


def with_intercept():
    return cg.Problem(cg.objectives.Logistic(X, LABELS, intercept=True), cg.sets.L1Ball(3))


def groups(**options):
    return problems.worst_group(X, TARGETS, np.arange(60) % 4, cg.sets.L1Ball(2), **options)


def expectation():
    objective = cg.objectives.Expectation(
        lambda x, z: np.mean((x - z) ** 2),
        lambda x, z: x - z.mean(0),
        lambda rng, n: CENTRE + rng.normal(size=(n, 9)),
        shape=9,
    )
    return cg.Problem(objective, cg.sets.L2Ball(1))


ROWS = cg.constraints.Linear(X[:3], upper=-0.2)

# name: (the problem, the method, the steps)
RUNS = {
    "corrective": (with_intercept, "corrective", 8),
    "atoms": (lambda: problem("finite-sum", "polytope"), "corrective", 20),
    "refined": (lambda: problem("multinomial", "nuclear"), "refined", 40),
    "pairwise": (lambda: problem("huber", "product"), "pairwise", 40),
    "sliding": (lambda: problem("squared", "own"), "sliding", 20),
    "compiled": (with_intercept, "boosted-saga", 400),
    "alfcg": (lambda: problem("logistic", "simplex"), "alfcg-mvr2", 400),
    "general": (lambda: problem("multinomial", "l1-matrix"), "l-svrg", 60),
    "coordinate": (with_intercept, "sega", 60),
    "expectation": (expectation, "one-sample", 60),
    "completion": (lambda: problems.matrix_completion(graph(30, 0.3), 3), "auto", 30),
    "factored": (lambda: problems.matrix_completion(graph(30, 0.3), 3), "sarah", 80),
    "max cut": (lambda: problems.max_cut(graph(220, 0.03)), "auto", 100),
    "triangles": (lambda: problems.sparsest_cut(graph(12, 0.6)), "auto", 100),
    "nested": (lambda: problem("logistic", "l2", constraints=ROWS), "auto", 100),
    "homotopy": (lambda: problems.sparsest_cut(graph(12, 0.6)), "h-spider-fw", 60),
    "cgal": (lambda: problems.sparsest_cut(graph(12, 0.6)), "cgal", 60),
    "saddle": (lambda: groups(risk=cg.outer.ChiSquare()), "auto", 12),
    "hybrid": (groups, "hybrid-storm", 60),
    "greedy": (lambda: problems.facility_location(graph(40, 0.2), 5), "greedy-one-sample", 60),
    "subsets": (lambda: problems.concave_over_modular(graph(40, 0.2), 5), "auto", 330),
}


FIRST_RUNS = list(RUNS)


class LastTwo(cg.gradients.Estimator):
    def start(self, oracle, x):
        self.recent, self._size, self.oracle = [], 5, oracle

    def estimate(self, oracle, x):
        self.recent = [*self.recent[-1:], oracle.batch_gradient(x, oracle.draw(self._size))]
        return np.mean(self.recent, axis=0)


class CountingSAGA(cg.gradients.SAGA):
    n_calls = 0

    def estimate(self, oracle, x):
        self.n_calls += 1
        return super().estimate(oracle, x) * (1 + self.n_calls % 2 * np.arange(9) / 9)


class Halving(cg.steps.StepRule):
    def start(self, oracle, x):
        self.sizes = {"last": 1.0}

    def size(self, oracle, segment):
        self.sizes["last"] *= 0.9
        return self.sizes["last"]


def noisy_map():
    noisy = inner.Expectation(
        lambda x, z: (X[:4] + z.mean(0)) @ x,
        lambda x, z: X[:4] + z.mean(0),
        lambda rng, n: rng.normal(size=(n, 4, 9)),
        shape=9,
        size=4,
        check_size=8,
    )
    return cg.Problem(objectives.Composite(outer.Norm(), noisy), sets.Simplex())


def moving_law():
    objective = objectives.DependentExpectation(
        lambda x, z: ((z - CENTRE) ** 2).sum(axis=1),
        lambda x, z: 0 * z,
        lambda rng, n, x: x + rng.normal(size=(n, 9)),
        score=lambda x, z: z - x,
        shape=9,
        check_size=20,
    )
    return cg.Problem(objective, sets.L2Ball(1))


def concave_sum():
    utility = objectives.Expectation(
        lambda x, z: np.log1p(z @ x).mean(),
        lambda x, z: 1 / (1 + z @ x) @ z / len(z),
        lambda rng, n: rng.random((n, 9)),
        shape=9,
        check_size=20,
    )
    return cg.Problem(objectives.Submodular(utility), sets.UniformMatroid(3))


def own_subsets():
    utility = objectives.SetFunction(lambda items: np.sqrt((X[:, items] ** 2).sum(1)).sum(), 9)
    return cg.Problem(utility, sets.PartitionMatroid(np.arange(9) % 3, 1))


def tangents(rng, size):
    normals = rng.normal(size=(size, 9))
    return normals, -np.inf, 0.2 * np.linalg.norm(normals, axis=1)


def with_rows(rows):
    return lambda: problem("squared", "hull", constraints=rows)


def blocks():
    faces = sets.Polytope(FACES[:, :4], OFFSETS, lower=-0.3, upper=0.3)
    return cg.Problem(squared_distance(CENTRE), sets.Product([faces, sets.L2Ball(1)], [4, 5]))


def curved_blocks():
    domain = sets.Product([sets.NuclearBall(1), sets.Simplex()], [(2, 3), 3])
    return cg.Problem(objectives.LeastSquares(X, TARGETS), domain, penalty=penalties.SquaredL2(0.1))


def gate():
    return problems.process_tomography(problems.simulate_tomography(np.eye(2)[::-1], noise=0.01))


def cuts():
    return problems.sparsest_cut(graph(8, 0.6))


def subsets():
    return problems.facility_location(graph(40, 0.2), 5)


def many_rows():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(12_000, 6)) @ rng.normal(size=(6, 6))
    return cg.Problem(
        objectives.Logistic(data, data[:, 0] + rng.normal(size=12_000) > 0), sets.L2Ball(2)
    )


def usual_problem(name):
    if name in ("multipliers", "cgal", "hcgm", "shcgm", "h-1sfw", "h-spider-fw"):
        return with_rows(ROWS)
    if "greedy" in name:
        return subsets
    return groups if name.startswith(("composite", "hybrid")) else with_intercept


# The methods of the first release.
NAMES = """corrective refined multipliers fw fw-short fw-armijo fw-backtracking fw-momentum sliding
away pairwise blended-pairwise sfw sfw-growing heavy-ball one-sample svrg l-svrg saga sag sarah
spider median sega jaguar zoja alfcg alfcg-fs alfcg-mvr1 alfcg-mvr2 boosted boosted-sag boosted-saga
boosted-l-svrg boosted-sarah boosted-heavy-ball boosted-sega boosted-jaguar boosted-zoja hcgm shcgm
h-1sfw h-spider-fw cgal greedy-polished lazy-greedy greedy-one-sample greedy-heavy-ball
greedy-growing composite-corrective composite-basic hybrid-polyak hybrid-taylor hybrid-storm
hybrid-hessian composite-plain composite-clipped""".split()  # noqa: SIM905
GENERAL = (
    "sfw",
    "heavy-ball",
    "one-sample",
    "saga",
    "spider",
    "alfcg-fs",
    "alfcg-mvr1",
    "boosted-sag",
)
SHORT = {"corrective": 3, "lazy-greedy": 1, "composite-corrective": 9}

RUNS |= {f"named {name}": (usual_problem(name), name, SHORT.get(name, 24)) for name in NAMES}
RUNS |= {f"general {name}": (lambda: problem("huber", "l2"), name, 24) for name in GENERAL}
RUNS |= {
    "own estimator": (with_intercept, cg.FrankWolfe(gradient=LastTwo(), step=Halving()), 24),
    "own subclass": (with_intercept, cg.FrankWolfe(gradient=CountingSAGA(batch_size=3)), 24),
    "drawn answer": (with_intercept, cg.methods.get("sfw", returns="random"), 24),
    "own schedule": (with_intercept, cg.FrankWolfe(step=cg.steps.OpenLoop(lambda t: 0.1)), 24),
    "horizon": (
        lambda: cg.Problem(objectives.Welsch(X, TARGETS), sets.L1Ball(2)),
        "one-sample",
        24,
    ),
    "values only": (
        lambda: cg.Problem(
            objectives.Function(lambda x: np.exp(x) @ CENTRE**2, shape=9), sets.Simplex()
        ),
        "auto",
        24,
    ),
    "noisy map": (noisy_map, "auto", 12),
    "moving law": (moving_law, "auto", 24),
    "concave sum": (concave_sum, "auto", 24),
    "own subsets": (own_subsets, "greedy-one-sample", 24),
    "family": (with_rows(constraints.Family(lambda i: (X[i], -np.inf, 0.5), 60)), "auto", 120),
    "stream of rows": (with_rows(constraints.Sampled(tangents, check_size=20)), "auto", 24),
    "cone": (
        with_rows(constraints.Linear(X[:3], within=constraints.SecondOrderCone())),
        "cgal",
        24,
    ),
    "cut by h-1sfw": (cuts, "h-1sfw", 24),
    "factored cgal": (lambda: problems.max_cut(graph(210, 0.02)), "cgal", 12),
    "blocks": (blocks, "auto", 12),
    "curved blocks": (curved_blocks, "auto", 12),
    "spectrahedron": (lambda: problem("quadratic", "spectrahedron"), "auto", 12),
    "complex": (gate, "auto", 12),
    "complex boosted": (gate, "boosted", 12),
    "columns": (
        lambda: cg.Problem(
            objectives.Composite(outer.Max(), inner.Affine(X[:20], 1)), sets.L2Ball(1)
        ),
        "auto",
        15,
    ),
    "portfolio": (lambda: problems.cvar_portfolio(X, 0.8, lower=-1), "hybrid-taylor", 12),
    "robust completion": (lambda: problems.robust_completion(graph(20, 0.3), 3), "auto", 30),
    "group intercept": (lambda: groups(intercept=True), "auto", 9),
}

# Runs of methods that came after format 1, so that they have no sample in it.
LATER_RUNS = {
    f"named {name}": (lambda: problems.max_cut(graph(40, 0.2)), name, 9)
    for name in ("semidefinite", "factored-newton", "interior-point")
}
LATER_RUNS |= {
    "secant": (lambda: problem("huber", "hull"), "fw-secant", 24),
    "lazy": (lambda: problem("huber", "hull"), "blended", 24),
    "in face": (lambda: problem("huber", "box"), "decomposition-invariant", 24),
    "block steps": (blocks, "block-coordinate", 24),
    "quasi-Newton": (lambda: problem("finite-sum", "l1"), "auto", 6),
    "groups": (lambda: problem("finite-sum", "group"), "auto", 6),
    "multilevel": (many_rows, "multilevel", 60),
    "projected": (
        lambda: cg.Problem(
            objectives.Quadratic(
                sparse.diags_array(np.linspace(1, 9, 441)), np.cos(np.arange(441)).reshape(21, 21)
            ),
            sets.Birkhoff(),
        ),
        "auto",
        9,
    ),
    "short sales": (
        lambda: problems.cvar_portfolio(np.random.default_rng(0).normal(size=(40, 25)), lower=-1),
        "auto",
        9,
    ),
    "design": (lambda: problems.optimal_design(X), "away", 24),
}
RUNS |= LATER_RUNS


def run(name, **options):
    build, method, n_steps = RUNS[name]
    return cg.solve(build(), method, **{"tol": 0, "max_iter": n_steps, "seed": 1} | options)


def a_little_further(name, path):
    """Resume a sample, which was saved a third of the way, and return a few later iterates."""
    seen = []

    def watch(iterate):
        seen.append((iterate.n_iter, np.asarray(iterate.x)))
        return len(seen) == 5

    return run(name, checkpoint=path, callback=watch), seen


def assert_same(result, expected):
    np.testing.assert_array_equal(result.x, expected.x)
    assert (result.fun, result.gap, result.n_iter) == (expected.fun, expected.gap, expected.n_iter)
    assert (result.counts, result.info) == (expected.counts, expected.info)
    np.testing.assert_array_equal(result.history.fun, expected.history.fun)
