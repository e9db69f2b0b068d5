import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import objectives, problems, sets

UTILITIES = {
    problems.facility_location: lambda chosen: chosen.max(axis=1, initial=0).sum(),
    problems.concave_over_modular: lambda chosen: np.sqrt(chosen.sum(axis=1)).sum(),
}
METHODS = ["auto", "lazy-greedy", "greedy-one-sample", "greedy-heavy-ball", "greedy-growing"]
CATEGORIES = np.arange(9) % 3
EDGES = np.array(list(itertools.combinations(range(5), 2)))[:9]
SUBSETS = [list(each) for k in range(10) for each in itertools.combinations(range(9), k)]


def is_forest(items):
    incidence = np.eye(5)[EDGES[items, 0]] - np.eye(5)[EDGES[items, 1]]
    return len(items) == 0 or np.linalg.matrix_rank(incidence) == len(items)


def within_quotas(items):
    return len(items) <= 4 and (np.bincount(CATEGORIES[items], minlength=3) <= [1, 2, 3]).all()


MATROIDS = {
    "uniform": (sets.UniformMatroid(3), lambda items: len(items) <= 3),
    "partition": (sets.PartitionMatroid(CATEGORIES, {0: 1, 1: 2}, k=4), within_quotas),
    "graphic": (sets.Matroid(is_forest), is_forest),
}


def ratings(seed, shape=(12, 9)):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 6, shape) * (rng.random(shape) < 0.35)


@pytest.mark.parametrize("name", MATROIDS)
def test_lmo_agrees_with_enumeration(name, rng):
    matroid, is_independent = MATROIDS[name]
    allowed = [items for items in SUBSETS if is_independent(items)]
    for g in [*rng.standard_normal((10, 9)), np.zeros(9), np.ones(9)]:
        vertex = np.asarray(matroid.lmo(g))
        assert list(np.flatnonzero(vertex)) in allowed
        assert g @ vertex == pytest.approx(min(g[items].sum() for items in allowed))


@pytest.mark.parametrize("name", MATROIDS)
def test_swap_rounding_keeps_bases_and_marginals(name, rng):
    matroid, is_independent = MATROIDS[name]
    for costs in rng.random((15, 2, 9)):
        first, second = (np.asarray(matroid.lmo(-each)) > 0 for each in costs)
        flips = itertools.product([True, False], repeat=first.sum())
        merged = np.array([matroid.merge_bases(first, second, np.array(each)) for each in flips])
        assert all(is_independent(np.flatnonzero(each)) for each in merged)
        np.testing.assert_allclose(merged.mean(axis=0), first / 2 + second / 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("build", UTILITIES)
@pytest.mark.parametrize("name", MATROIDS)
def test_against_brute_force(method, build, name):
    matroid, is_independent = MATROIDS[name]
    allowed, shares = [items for items in SUBSETS if is_independent(items)], []
    for seed in range(5):
        table = ratings(seed)
        best = max(UTILITIES[build](table[:, items]) for items in allowed)
        budget = {"max_iter": 30} if method.startswith("greedy") else {}
        result = cg.solve(
            cg.Problem(build(table, 1).objective, matroid), method, seed=seed, **budget
        )
        items = np.flatnonzero(result.x)
        assert result.success
        assert list(items) in allowed
        assert result.fun == pytest.approx(UTILITIES[build](table[:, items]))
        assert result.bound >= best - 1e-9
        shares.append(result.fun / best)
    assert np.mean(shares) >= (0.99 if method == "auto" else 0.85)


@pytest.mark.parametrize("build", UTILITIES)
def test_sampled_gains_are_unbiased(build):
    table, x = np.array([[3, 3, 1], [0, 2, 5]]), np.array([0.2, 0.5, 0.7])
    outcomes = np.array(list(itertools.product([False, True], repeat=3)))

    def extension(point):
        return np.where(outcomes, point, 1 - point).prod(axis=1) @ [
            UTILITIES[build](table[:, o]) for o in outcomes
        ]

    exact = [
        extension(np.where(e, 1, x)) - extension(np.where(e, 0, x)) for e in np.eye(3, dtype=bool)
    ]
    built, own = (
        build(table, 1).objective,
        objectives.SetFunction(lambda s: UTILITIES[build](table[:, s]), 3),
    )
    chances, draws = np.where(outcomes, x, 1 - x).prod(axis=1), 1.0 - outcomes
    by_users = [built.batch_gradient(x, (np.arange(2), np.append(u, u[1:]))) for u in draws]
    np.testing.assert_allclose(chances @ by_users, exact)
    np.testing.assert_allclose(
        chances @ [own._utility.batch_gradient(x, [u]) for u in draws], exact
    )


def test_the_trap_where_greedy_gets_one_half():
    # In each of 6 copies, greedy takes a, which blocks b and makes c worthless.
    table = np.kron(np.eye(6), [[1, 0, 1], [0, 1, 0], [0.01, 0, 0]])
    task = problems.facility_location(
        table, 12, categories=np.add.outer(2 * np.arange(6), [0, 0, 1]).ravel(), quota=1
    )
    assert cg.solve(task, "lazy-greedy").fun == pytest.approx(6.06)
    assert cg.solve(task).fun == pytest.approx(12)
    assert cg.solve(task, "greedy-one-sample").fun > 0.75 * 12


def test_a_set_function_of_ones_own_is_counted():
    calls = []
    own = objectives.SetFunction(
        lambda s: calls.append(1) or np.sqrt(ratings(0)[:, s].sum(axis=1)).sum(), 9
    )
    for method in METHODS[:3]:
        calls.clear()
        result = cg.solve(cg.Problem(own, sets.UniformMatroid(3)), method, max_iter=50)
        assert result.counts["function_values"] == len(calls)
        assert result.fun >= 0.9 * cg.solve(problems.concave_over_modular(ratings(0), 3)).fun


@pytest.mark.parametrize("domain", [sets.Simplex(2), sets.UniformMatroid(2)], ids=str)
def test_continuous_greedy_follows_its_formula(domain):
    reach = np.random.default_rng(0).random((30, 5))

    def gradient(x, rows):
        return np.exp(-reach[rows] @ x) @ reach[rows] / len(rows)

    def value(x, rows):
        return np.mean(1 - np.exp(-reach[rows] @ x))

    batches = []
    summed = objectives.FiniteSum(
        value, lambda x, rows: batches.append(rows) or gradient(x, rows), n_samples=30, shape=5
    )
    task = cg.Problem(objectives.Submodular(summed), domain)
    result = cg.solve(task, cg.methods.get("greedy-one-sample", batch_size=2), max_iter=20)
    drawn = [rows for rows in batches if len(rows) == 2][::2]
    x = before = d = np.zeros(5)
    for t, rows in enumerate(drawn):
        weight = 1 / max(t, 1)
        d = (1 - weight) * (d + gradient(x, rows) - gradient(before, rows)) + weight * gradient(
            x, rows
        )
        before, x = x, x + np.asarray(domain.lmo(-d)) / 20
    np.testing.assert_allclose(result.x, x)
    everything = np.arange(30)
    concave = objectives.Function(
        lambda x: -value(x, everything), lambda x: -gradient(x, everything), shape=5
    )
    best = -cg.solve(cg.Problem(concave, domain)).fun
    assert result.status == "completed"
    assert (1 - 1 / np.e) * best <= result.fun <= best + 1e-6 <= result.bound


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("table", [np.zeros((3, 6)), np.ones((3, 6)), ratings(1, (2, 6))])
@pytest.mark.parametrize("k", [1, 5, 6])
def test_ties_and_zeros_give_exactly_k_items(method, table, k):
    for build in UTILITIES:
        x = cg.solve(build(table, k), method, max_iter=20).x
        assert sorted(x) == [0] * (6 - k) + [1] * k


def test_memory_grows_with_the_ratings_only(rng):
    table = sparse.random_array((50_000, 40_000), density=2e-5, rng=rng)
    cg.solve(problems.facility_location(ratings(0), 3))  # compiling takes memory too
    tracemalloc.start()
    assert cg.solve(problems.facility_location(table, 5), tol=0).success
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize(("build", "greedy"), list(zip(UTILITIES, [2625.5, 2345.39], strict=True)))
def test_movielens(data, build, greedy):
    rated = pd.read_csv(data / "ratings/ml-latest-small-ratings.csv.gz")
    task = build(sparse.coo_array((rated.rating, (rated.userId, rated.movieId.factorize()[0]))), 10)
    assert cg.solve(task, "lazy-greedy").fun == pytest.approx(greedy, abs=0.005)
    assert cg.solve(task).fun >= greedy - 0.005
    assert cg.solve(task, "greedy-one-sample").fun >= 0.985 * greedy


def test_a_few_large_ratings_among_many_users_are_found():
    rng = np.random.default_rng(3)
    table = sparse.random_array((4000, 500), density=0.015, rng=rng)
    table.data = np.ceil(rng.pareto(1.5, table.nnz))
    task = problems.facility_location(table, 40)
    assert cg.solve(task, "greedy-one-sample").fun >= 0.985 * cg.solve(task, "lazy-greedy").fun


@pytest.mark.parametrize("quota", [None, 4])
def test_combining_beats_every_single_rounding(quota):
    table, categories = ratings(4, (200, 90)), np.arange(90) % 3
    limits = {"categories": categories, "quota": quota} if quota else {}
    task, found = problems.facility_location(table, 12, **limits), []
    for combines in (False, True):
        solver = cg.Solver(task, cg.methods.get("greedy-one-sample", batch_size=8), max_iter=50)
        solver.state.combines = combines
        solver.step(50)
        chosen = solver.certify().x > 0
        assert chosen.sum() == 12
        assert np.bincount(categories[chosen]).max() <= (quota or 12)
        found.append(table[:, chosen].max(axis=1).sum())
    assert found[1] > found[0]


def test_the_default_weight_on_a_set_function_and_the_papers():
    task = problems.facility_location(ratings(2, (300, 40)), 6)

    def fractional(**options):
        solver = cg.Solver(task, cg.methods.get("greedy-one-sample", **options), max_iter=60)
        solver.step(60)
        return solver.x

    np.testing.assert_array_equal(fractional(), fractional(weight=lambda t: t ** (-2 / 3)))
    papers = fractional(weight=cg.steps.Decay(1, 0))
    np.testing.assert_array_equal(papers, fractional(weight=lambda t: 1 / t))
    assert not np.allclose(papers, fractional())


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: problems.facility_location([[1, -2]], 1), r"not be negative, got -2 at \(0, 1\)"),
        (lambda: problems.facility_location([[1, 2]], 3), "above the number of items"),
        (
            lambda: problems.facility_location([[1, 2]], 2, categories=[0, 0], quota=1),
            "allow only 1",
        ),
        (
            lambda: cg.solve(
                cg.Problem(
                    objectives.SetFunction(lambda s: np.nan if 2 in s else len(s), 4),
                    sets.UniformMatroid(2),
                )
            ),
            "returned NaN",
        ),
        (
            lambda: cg.solve(
                cg.Problem(objectives.SetFunction(lambda s: -len(s), 4), sets.UniformMatroid(2))
            ),
            "not monotone",
        ),
        (
            lambda: cg.solve(problems.facility_location([[1, 2]], 1), "fw"),
            "an objective to minimise",
        ),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_the_final_exchanges_only_gain_and_can_be_turned_off(rng):
    task = problems.facility_location(rng.pareto(1.5, (80, 60)), 8)
    plain, exchanged = (
        cg.solve(
            task, cg.methods.get("greedy-one-sample", batch_size=2, exchanges=each), max_iter=9
        )
        for each in (False, True)
    )
    assert plain.fun < exchanged.fun
