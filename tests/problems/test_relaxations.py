import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import condgrad as cg
from condgrad import problems
from condgrad.constraints._blocks import IndexedRows
from tests.reference import minimum

SIDES = np.array(list(itertools.product([0, 1], repeat=9)))[1:-1]


def graph(seed, lowest=0.0, n=9, density=0.5):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(lowest, 1, (n, n)) * (rng.random((n, n)) < density), 1)
    return upper + upper.T


def assert_certifies(result, optimum, maximised=False, slack=1e-6):
    sign = -1 if maximised else 1
    assert result.status == "converged"
    assert sign * (result.bound - optimum) <= slack * max(abs(optimum), 0.1)
    assert abs(result.fun - optimum) <= result.gap + slack * max(abs(optimum), 0.1)


@pytest.mark.parametrize("seed", range(4))
def test_max_cut(seed):
    weights, X = graph(seed, -0.5), cp.Variable((9, 9), PSD=True)
    task = problems.max_cut(weights + np.eye(9))
    result = cg.solve(task)
    optimum = -minimum(-cp.trace(laplacian(weights) @ X) / 4, [cp.diag(X) == 1])
    assert_certifies(result, optimum, maximised=True)
    assert result.history.fun[-1] == result.fun == pytest.approx(task.objective.value(result.x))
    cut = task.round(result.x)
    assert cut.value == pytest.approx(cut.labels @ weights @ (1 - cut.labels))
    assert cut.value == pytest.approx(((SIDES @ weights) * (1 - SIDES)).sum(axis=1).max())


@pytest.mark.parametrize("seed", range(6))
def test_sparsest_cut(seed):
    weights, X = graph(seed), cp.Variable((9, 9), PSD=True)
    i, j, k = np.array(list(itertools.permutations(range(9), 3))).T
    metric = [X[i, j] + X[j, k] - X[i, k] - X[j, j] <= 0, 9 * cp.trace(X) - cp.sum(X) == 40.5]
    task = problems.sparsest_cut(weights)
    result = cg.solve(task)
    assert_certifies(result, minimum(cp.trace(laplacian(weights) @ X), [*metric, cp.trace(X) <= 9]))
    ratios = (
        ((SIDES @ weights) * (1 - SIDES)).sum(axis=1) / SIDES.sum(axis=1) / (1 - SIDES).sum(axis=1)
    )
    assert task.round(result.x).value == pytest.approx(40.5 * ratios.min())


def test_the_triangle_scan_equals_the_rows(rng):
    family, factor = (
        problems.sparsest_cut(graph(0)).structure.blocks[1],
        rng.standard_normal((9, 3)),
    )
    x = (factor @ factor.T).ravel()
    scanned, generic = (
        list(each(family, x)) for each in (type(family).violated, IndexedRows.violated)
    )
    found, sizes = np.hstack(scanned), rng.random(81)
    worst = (
        kind.infeasibility(family, found[0].astype(int), found[1], x, sizes)
        for kind in (type(family), IndexedRows)
    )
    np.testing.assert_allclose(*worst)
    assert family.count == 9 * 8 * 7 // 2
    np.testing.assert_allclose(np.hstack(scanned), np.hstack(generic))


@pytest.mark.parametrize("k", [1, 3, 12])
def test_kmeans(k, rng):
    points = np.repeat(4 * np.eye(3), 4, axis=0) + rng.standard_normal((12, 3))
    X = cp.Variable((12, 12), PSD=True)
    cost = cp.trace(cdist(points, points, "sqeuclidean") @ X)
    task = problems.kmeans(points, k)
    result = cg.solve(task)
    assert_certifies(
        result, minimum(cost, [X >= 0, cp.sum(X, axis=0) == 1, cp.trace(X) <= k]), slack=1e-5
    )
    found = task.round(result.x)
    spread = sum(
        points[found.labels == c].var(axis=0).sum() * (found.labels == c).sum() for c in range(k)
    )
    assert found.value == pytest.approx(2 * spread, abs=1e-9)
    assert result.bound - 1e-9 <= found.value <= 1.01 * result.fun + 1e-3


def test_random_sdp():
    task, X = problems.random_sdp(6, 10), cp.Variable((6, 6), PSD=True)
    rows = task.constraints[0]._rows
    equations = [rows.A @ cp.vec(X, order="C") == rows.lower, cp.trace(X) <= 1 / 6]
    assert_certifies(cg.solve(task), minimum(cp.trace(task.objective._slope.T @ X), equations))


@pytest.mark.parametrize("method", ["auto", "cgal", "h-1sfw"])
def test_a_sparse_program_is_held_in_factors(method):
    task = problems.max_cut(graph(0, n=250, density=0.02))
    result = cg.solve(task, method, max_iter=400)
    assert isinstance(result.x, cg.LowRank)
    X = np.asarray(result.x)
    assert task.domain.contains(X)
    assert result.fun == pytest.approx(task.objective.value(X))
    assert result.infeasibility == pytest.approx(np.abs(X.diagonal() - 1).max(), abs=1e-12)
    assert result.bound >= cg.solve(task, tol=1e-6, x0=result.x).fun


@pytest.mark.parametrize(
    "weights", [np.zeros((4, 4)), np.kron(np.eye(2), 1 - np.eye(3)), 1 - np.eye(2)]
)
def test_graphs_without_edges_in_pieces_or_tiny(weights):
    for relax in (problems.max_cut, problems.sparsest_cut):
        task = relax(weights)
        result = cg.solve(task)
        assert result.success
        assert task.round(result.x).value == pytest.approx(result.fun, rel=0.12, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("mcp100", 226.1574),
        ("mcp250-1", 317.2643),
        ("mcp500-1", 598.1485),
        ("gpp100", -44.9435),
        ("theta1", 23.0),
        ("theta2", 32.87917),
        ("maxG11", 629.1648),
    ],
)
def test_sdplib(data, name, optimum):
    assert_certifies(cg.solve(cg.io.read_sdpa(data / "sdplib" / f"{name}.dat-s")), optimum, True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "optimum", "trace"), [("truss1", -8.999996, 100), ("control1", 17.78463, 100)]
)
def test_hard_programs_are_solved_or_not_claimed(data, name, optimum, trace):
    result = cg.solve(cg.io.read_sdpa(data / "sdplib" / f"{name}.dat-s", trace_bound=trace))
    assert result.bound >= optimum - 1e-5
    assert not result.success or result.fun == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("mammalia-primate-association-13.graphml", 108.6957),
        ("insecta-ant-colony1-day37.graphml", 308.1019),
        ("insecta-ant-colony4-day10.graphml.gz", 669.564),
    ],
)
def test_animal_graphs(data, name, optimum):
    task = problems.sparsest_cut(cg.io.read_graph(data / "graphs" / name).sign())
    assert_certifies(cg.solve(task), optimum)


def test_kmeans_of_digits():
    assert_certifies(cg.solve(problems.kmeans(load_digits().data[:200] / 16, 10)), 737.737)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: problems.max_cut(np.triu(graph(0))), "must be symmetric"),
        (lambda: problems.sparsest_cut(graph(0, -1)), "not negative"),
        (lambda: problems.kmeans(np.eye(3), 4), "from k = 4"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_cut_that_makes_nearly_all_triangles_tight_ends_early_and_feasible():
    n = 150
    upper = np.triu(np.random.default_rng(0).random((n, n)) < 0.3, 1)
    weights = (upper + upper.T).astype(float)
    result = cg.solve(cg.problems.sparsest_cut(weights))
    assert result.status == "converged"
    assert result.n_iter < 400  # the multipliers alone take about 700 steps

    X, degrees = np.asarray(result.x), weights.sum(axis=1)
    distances = np.diag(X)[:, None] + np.diag(X) - 2 * X
    assert np.linalg.eigvalsh(X)[0] >= -1e-10
    assert distances.sum() == pytest.approx(n**2, rel=1e-3)
    assert result.fun == pytest.approx(np.vdot(weights, distances) / 2)
    sizes = np.sqrt(np.diag(X) + 0.01 * np.diag(X).mean())
    for j in range(n):
        excess = (distances - distances[j][:, None] - distances[j]) / 2
        squares = np.outer(sizes, sizes) ** 2
        units = np.sqrt(squares + squares[j][:, None] + squares[j] + squares[j, j])
        assert (excess <= 1e-3 * units).all()
    # The relaxation is tight here: the best cut takes one node of the least degree.
    best = n**2 / 2 * degrees.min() / (n - 1)
    assert result.bound <= best
    assert result.fun == pytest.approx(best, rel=1e-3)
