"""Lazy, blended, decomposition-invariant and block steps, and the secant search."""

import itertools

import numpy as np
import pytest

import condgrad as cg
from condgrad import directions, objectives, penalties, sets, steps
from condgrad.methods import get
from tests.persist.runs import assert_same
from tests.reference import SETS, assert_inside, optimum, problem, squared_distance

LAZY = {
    name: get(name, lazy=True) for name in ("fw-secant", "away", "pairwise", "blended-pairwise")
}
LAZY["blended"] = get("blended")
CENTRE = np.random.default_rng(0).random((8, 8)) / 2
MATCHING = cg.Problem(squared_distance(CENTRE, convex=True), sets.Birkhoff())


def iterates(task, method, n_steps, **options):
    seen = []
    cg.solve(
        task, method, tol=0, max_iter=n_steps, callback=lambda at: seen.append(at.x), **options
    )
    return np.array(seen)


def exact_step(x, direction, longest):
    return np.clip(np.vdot(CENTRE - x, direction) / np.vdot(direction, direction), 0, longest)


def lmo(g):
    return np.asarray(sets.Birkhoff().lmo(g))


@pytest.mark.parametrize("name", sorted(LAZY.keys() - {"fw-secant"}))
@pytest.mark.parametrize("domain", ["l1", "k-sparse", "polytope", "own"])
def test_lazy_steps_converge_on_polytopes(name, domain):
    result = cg.solve(problem("logistic", domain), LAZY[name])
    assert result.status == "converged"
    assert result.bound - 1e-9 <= optimum("logistic", domain) <= result.fun + 1e-9
    assert_inside(domain, result.x)


@pytest.mark.parametrize("name", ["fw", "fw-backtracking", "away", "blended-pairwise"])
def test_lazy_steps_spare_most_lmo_calls_checks_included(name):
    eager, lazy = (cg.solve(MATCHING, get(name, lazy=each), tol=3e-3) for each in (False, True))
    assert lazy.status == eager.status == "converged"
    assert lazy.counts["lmo_calls"] < 0.6 * eager.counts["lmo_calls"]


def test_lazy_steps_are_algorithm_2_of_braun_pokutta_and_zink():
    x = np.full((8, 8), 1 / 8)
    cache, expected = [x, lmo(x - CENTRE)], [x]
    phi = np.vdot(x - CENTRE, x - cache[1]) / 2
    for _ in range(60):
        vertex = max(cache, key=lambda v: np.vdot(x - CENTRE, x - v))
        if np.vdot(x - CENTRE, x - vertex) < phi / 2:
            vertex = lmo(x - CENTRE)
        if (gap := np.vdot(x - CENTRE, x - vertex)) < phi / 2:
            phi = min(phi / 2, gap)
        else:
            cache.append(vertex)
            x = x + exact_step(x, vertex - x, 1) * (vertex - x)
        expected.append(x)
    np.testing.assert_allclose(iterates(MATCHING, LAZY["fw-secant"], 60), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["blended", "decomposition-invariant", LAZY["away"]], ids=str)
def test_convergence_is_linear_for_a_strongly_convex_function(method):
    result = cg.solve(MATCHING, method, tol=1e-10, max_iter=6000)
    history = result.history
    first = [history.n_iter[(history.gap < level).argmax()] for level in (1e-3, 1e-6, 1e-9)]
    assert result.status == "converged"
    assert first[2] - first[1] <= 2.5 * (first[1] - first[0])


def test_a_blended_step_is_simplex_gradient_descent():
    """On the simplex the atoms are the corners, so the weights are the point itself."""
    centre = np.array([0.5, 0.3, 0.25, -0.2, 0.05])
    task = cg.Problem(squared_distance(centre), sets.Simplex())
    path = iterates(task, get("blended", step=steps.Secant()), 25, x0=np.eye(5)[3])
    n_descents = 0
    for x, following in itertools.pairwise(path):
        move, used = following - x, x > 1e-14
        descent = np.where(used, (x - centre)[used].mean() - (x - centre), 0)
        lines = [descent, *(corner - x for corner in np.eye(5))]
        is_along = [
            np.isclose(move @ d, np.linalg.norm(move) * np.linalg.norm(d), atol=0) for d in lines
        ]
        if np.linalg.norm(move) > 1e-6:
            assert any(is_along)
            n_descents += is_along[0] and used.sum() > 2
    assert n_descents > 0
    np.testing.assert_allclose(path[-1], sets.Simplex().project(centre), atol=1e-9)


def test_decomposition_invariant_steps_are_algorithm_3_of_garber_and_meshi():
    x = np.full((8, 8), 1 / 8)
    expected = [x, x := lmo(x - CENTRE)]
    for _ in range(25):
        direction = lmo(x - CENTRE) - lmo(np.where(x > 0, CENTRE - x, 1e9))
        x = x + exact_step(x, direction, x[direction < 0].min()) * direction
        expected.append(x)
    method = get("decomposition-invariant", step=steps.Short(lipschitz=1.0001))
    found = iterates(MATCHING, get("decomposition-invariant", step=steps.Secant()), 26)
    np.testing.assert_allclose(found[:3], expected[:3], atol=1e-9)
    # An exact search leaves ties between vertices, which rounding then breaks either way.
    values = [
        np.sum((each[-1] - CENTRE) ** 2)
        for each in (found, expected, iterates(MATCHING, method, 26))
    ]
    assert np.ptp(values) < 0.05 * values[1]


@pytest.mark.parametrize("domain", ["box", "simplex", "capped", "birkhoff"])
def test_decomposition_invariant_steps_converge(domain):
    result = cg.solve(problem("quadratic", domain), "decomposition-invariant")
    assert (result.status, result.fun) == (
        "converged",
        pytest.approx(optimum("quadratic", domain), abs=1e-6),
    )
    assert_inside(domain, result.x)


def test_the_face_of_a_product_is_the_product_of_faces():
    domain = sets.Product([sets.Simplex(), sets.Box(0, 1)], [3, 2])
    x, g = np.array([0, 0.4, 0.6, 1, 0.5]), np.array([-9, 2, 1, 5, 5.0])
    np.testing.assert_array_equal(domain.lmo_in_face(g, x), [0, 0, 1, 1, 0])
    assert domain.longest_step(x, np.array([1, -1, 0, 0, -1.0])) == 0.4


def test_the_variants_say_what_they_need():
    for name, task, need in [
        ("decomposition-invariant", problem("squared", "l2"), "an LMO within a face"),
        ("decomposition-invariant", problem("squared", "product"), "an LMO within a face"),
        ("block-coordinate", problem("squared", "l1"), "a set made of blocks"),
        (
            "block-coordinate",
            problem("squared", "product", penalty=penalties.L1(1)),
            "a problem without",
        ),
    ]:
        with pytest.raises(ValueError, match=f"needs {need}"):
            cg.solve(task, name)


@pytest.mark.parametrize("order", ["random", "cyclic"])
def test_block_steps_move_one_block_and_call_one_lmo(order):
    calls, blocks = [], SETS["product"][0]

    class Counted:
        def __init__(self, factor):
            self.factor, self.start = factor, factor.start

        def lmo(self, g):
            calls.append(self)
            return self.factor.lmo(g)

    domain = sets.Product([Counted(each) for each in blocks.sets], blocks.shapes)
    solver = cg.Solver(
        cg.Problem(problem("squared", "product").objective, domain),
        get("block-coordinate", order=order),
    )
    for _ in range(300):
        calls.clear()
        before = solver.x
        solver.step()
        assert len(calls) == 1
        assert sum(block.any() for block in domain.split(solver.x - before)) <= 1
    assert solver.certify().fun == pytest.approx(optimum("squared", "product"), rel=1e-4)


def test_block_steps_keep_the_bound_of_lacoste_julien_and_others():
    """Theorem 2: the expected error is at most 2n (C + first error) / (k + 2n)."""
    n = len(CENTRE)
    task = cg.Problem(squared_distance(CENTRE), sets.Product([sets.Simplex()] * n, [8] * n))
    best, method = (
        cg.solve(task).fun,
        get("block-coordinate", step=steps.OpenLoop(lambda t: 2 * n / (t + 2 * n))),
    )
    runs = np.array([iterates(task, method, 400, seed=seed) for seed in range(3)])
    errors = (((runs - CENTRE) ** 2).sum(axis=(2, 3)) / 2 - best).mean(axis=0)
    assert (errors <= 2 * n * (2 * n + errors[0]) / (np.arange(401) + 2 * n)).all()
    assert errors[-1] < 0.05 * errors[0]


def test_the_secant_search_is_exact_on_a_quadratic_in_two_gradients():
    exact = cg.FrankWolfe(step=steps.Exact())
    np.testing.assert_allclose(
        iterates(MATCHING, "fw-secant", 30), iterates(MATCHING, exact, 30), atol=1e-5
    )
    assert cg.solve(MATCHING, "fw-secant", max_iter=30).counts["sample_gradients"] <= 61


def test_the_secant_search_is_cheaper_than_brents():
    task = cg.Problem(
        objectives.Function(
            lambda x: np.cosh(8 * (x - CENTRE)).sum(),
            lambda x: 8 * np.sinh(8 * (x - CENTRE)),
            shape=(8, 8),
        ),
        sets.Birkhoff(),
    )
    secant, brent = (
        cg.solve(task, cg.FrankWolfe(step=rule), max_iter=100)
        for rule in (steps.Secant(), steps.Exact())
    )
    assert secant.fun == pytest.approx(brent.fun, rel=0.01)
    assert secant.counts["sample_gradients"] < 0.6 * brent.counts["sample_gradients"]


@pytest.mark.parametrize(
    ("method", "domain"),
    [
        *((method, "polytope") for method in LAZY.values()),
        (cg.FrankWolfe(direction=directions.BlockCoordinate(), step=steps.Secant()), "product"),
        ("decomposition-invariant", "capped"),
        *(("corrective", domain) for domain in ("l1", "group", "polytope", "hull")),
    ],
    ids=str,
)
def test_a_run_resumes_to_the_same_bits(method, domain, tmp_path):
    task, options = problem("finite-sum", domain), {"tol": 0, "max_iter": 12}
    cg.solve(
        task, method, **options, checkpoint=tmp_path / "run", callback=lambda at: at.n_iter == 4
    )
    assert_same(
        cg.solve(task, method, **options, checkpoint=tmp_path / "run"),
        cg.solve(task, method, **options),
    )
