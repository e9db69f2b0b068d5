import collections
import itertools
import tracemalloc

import numpy as np
import pytest
from sklearn.datasets import load_digits

import condgrad as cg
from condgrad import directions, gradients, objectives, sets, steps
from condgrad._core.oracle import Oracle
from tests.reference import (
    CENTRE,
    TARGETS,
    Diamond,
    X,
    assert_inside,
    finite_sum,
    optimum,
    problem,
    squared_distance,
)

ESTIMATORS = [getattr(gradients, name) for name in gradients.__all__ if name != "Estimator"]
SMOOTH = [
    name
    for name in cg.methods.names()[: cg.methods.names().index("hcgm")]
    if name
    not in ("refined", "multilevel", "multipliers", "decomposition-invariant", "block-coordinate")
]
NOISY = (gradients.Minibatch, gradients.Median)  # their error has a floor


def oracle_for(task, seed=0):
    rng = np.random.default_rng(seed)
    return Oracle(task, task.structure.objective_for_run(rng), rng)


def test_batches_are_uniform_subsets():
    oracle = oracle_for(cg.Problem(objectives.LeastSquares(X[:5], TARGETS[:5]), sets.L1Ball(1)))
    seen = collections.Counter(frozenset(oracle.draw(2).tolist()) for _ in range(5000))
    assert set(seen) == set(map(frozenset, itertools.combinations(range(5), 2)))
    assert max(abs(count - 500) for count in seen.values()) < 85  # four deviations


@pytest.mark.parametrize(
    "name", ["Minibatch", "OneSample", "SPIDER", "SVRG", "SAGA", "LSVRG", "SEGA"]
)
def test_unbiased_by_enumeration(name, rng):
    task = cg.Problem(objectives.Logistic(X[:3, :3], [0, 1, 1]), sets.L1Ball(9))
    path, means = rng.standard_normal((3, 3)), []
    options = {"SEGA": {}, "SPIDER": {"period": 9}, "SVRG": {"period": 9}}.get(name, {})
    for choices in itertools.product(range(3), repeat=3):
        oracle, queue = oracle_for(task), list(choices)
        oracle.draw = lambda *_, queue=queue: np.array([queue.pop()])
        oracle.rng = type(
            "Dice", (), {"integers": lambda _, n, q=queue: q.pop(), "random": lambda _: 0}
        )()
        estimator = getattr(gradients, name)(**options)
        estimator.start(oracle, path[0])
        for oracle.iteration, x in enumerate(path):
            estimate = estimator.estimate(oracle, x)
        means.append(estimate)
    np.testing.assert_allclose(np.mean(means, axis=0), task.objective.gradient(path[-1]))


@pytest.mark.parametrize("name", SMOOTH)
def test_counts_equal_what_the_oracles_see(name):
    seen, plain = collections.Counter(), finite_sum((9,))

    def fun(x, rows):
        seen["function_values"] += 1
        return plain._fun(x, rows)

    def grad(x, rows):
        seen["sample_gradients"] += len(rows)
        return plain._grad(x, rows)

    class Counted(Diamond):
        def lmo(self, g):
            seen["lmo_calls"] += 1
            return super().lmo(g)

    method = cg.methods.get(name, **({"lipschitz": 3} if name in ("fw-short", "sliding") else {}))
    task = cg.Problem(objectives.FiniteSum(fun, grad, n_samples=60, shape=9), Counted())
    counts = cg.solve(task, method, tol=0, max_iter=30).counts
    assert {key: counts[key] for key in seen} == seen


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("objective", "domain", "shift"),
    [
        ("multinomial", "nuclear", 0),
        ("finite-sum", "simplex", 0),
        ("finite-sum", "simplex", 2),
        ("huber", "l3", 2),
    ],
)
def test_estimators_work_with_every_direction_and_step(estimator, objective, domain, shift):
    task, best = problem(objective, domain), optimum(objective, domain)
    first_error = cg.solve(task, max_iter=0).fun - best
    moves = [directions.Plain(), directions.Boosted(), directions.Away(), directions.Pairwise()]
    rules = [steps.OpenLoop(), steps.Matched(), steps.ALFCG(), steps.Short(lipschitz=10)]
    options = {"batch_size": 30} if issubclass(estimator, (*NOISY, gradients.HeavyBall)) else {}
    for direction, rule in zip(moves, rules[shift:] + rules[:shift], strict=True):
        method = cg.FrankWolfe(gradient=estimator(**options), direction=direction, step=rule)
        result = cg.solve(task, method, tol=0, max_iter=200)
        assert_inside(domain, result.x)
        assert result.fun - best < 0.5 * first_error, method


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("direction", [directions.Plain, directions.Boosted])
@pytest.mark.parametrize(
    ("name", "radius", "batch"), [("breast-cancer_scale", 5, 26), ("mushrooms.gz", 50, 404)]
)
def test_convergence_on_real_files(data, estimator, direction, name, radius, batch):
    task = cg.Problem(
        objectives.Logistic(*cg.io.read_libsvm(data / "libsvm" / name)), sets.L1Ball(radius)
    )
    is_sampled = hasattr(estimator, "_needs_finite_sum") and estimator is not gradients.Growing
    by_coordinates = estimator in (gradients.SEGA, gradients.JAGUAR, gradients.ZOJA)
    gradient = estimator(batch_size=batch) if is_sampled else estimator()
    method = cg.FrankWolfe(gradient=gradient, direction=direction(), step=steps.Matched())
    passes = 500 if direction is directions.Plain else 70  # plain coordinate steps are slow
    n_steps = passes * task.objective.shape[0] + 300 if by_coordinates else 1000

    def check_feasible(iterate):
        assert np.abs(iterate.x).sum() <= radius * (1 + 1e-12)

    result = cg.solve(task, method, tol=0, max_iter=n_steps, callback=check_feasible)
    best = cg.solve(task).fun
    assert result.fun - best < (0.08 if estimator in NOISY else 0.04) * (np.log(2) - best)


@pytest.mark.parametrize("name", ["sag", "saga", "spider", "svrg", "one-sample", "jaguar"])
def test_sampled_methods_fit_an_intercept(name):
    task = cg.Problem(objectives.LeastSquares(X, TARGETS + 20, intercept=True), sets.L1Ball(1))
    assert cg.solve(task, name, tol=0, max_epochs=300).fun == pytest.approx(
        cg.solve(task).fun, abs=0.01
    )


@pytest.mark.parametrize("name", ["alfcg", "alfcg-fs", "alfcg-mvr1", "alfcg-mvr2"])
@pytest.mark.parametrize("radius", [1, 10, 100, 1000])
def test_alfcg_descends_with_its_defaults(name, radius):
    images, digits = load_digits(return_X_y=True)
    for ball in (sets.NuclearBall(radius), sets.LpBall(radius, 3)):
        task = cg.Problem(objectives.Multinomial(images / 16, digits), ball)
        assert cg.solve(task, name, tol=0, max_iter=150).fun < np.log(10) - 0.15


@pytest.mark.parametrize("name", ["alfcg", "alfcg-fs", "alfcg-mvr1", "alfcg-mvr2"])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_alfcg_ignores_the_objectives_scale(name, scale):
    def answer(root):
        task = cg.Problem(objectives.LeastSquares(root * X, root * TARGETS), sets.L2Ball(1))
        return cg.solve(task, name, tol=0, max_iter=60).x

    np.testing.assert_allclose(answer(scale**0.5), answer(1.0), atol=1e-7)


@pytest.mark.parametrize("bend", [0, -1])
def test_alfcg_on_flat_and_concave_objectives(bend):
    task = cg.Problem(objectives.Quadratic(bend * np.eye(3), [1, -2, 0]), sets.L1Ball(1))
    np.testing.assert_allclose(cg.solve(task, "alfcg").x, [0, 1, 0])


def noisy_centre(samples):
    return objectives.Expectation(
        lambda x, batch: 0.5 * np.mean(np.sum((x - batch) ** 2, axis=1)),
        lambda x, batch: x - batch.mean(axis=0),
        samples,
        shape=9,
        convex=True,
    )


def sampler(rng, size):
    return CENTRE + rng.standard_normal((size, 9))


NEAREST = CENTRE / np.linalg.norm(CENTRE)


@pytest.mark.parametrize(
    "name", ["auto", "heavy-ball", "spider", "sfw-growing", "alfcg-mvr2", "median"]
)
def test_an_expectation_is_estimated_and_never_converged(name):
    result = cg.solve(
        cg.Problem(noisy_centre(sampler), sets.L2Ball(1)), name, tol=0.5, max_iter=200
    )
    assert (result.status, result.estimated, result.bound) == ("max_iter", True, None)
    assert "estimated" in repr(result)
    np.testing.assert_allclose(result.x, NEAREST, atol=0.05)


def test_a_stream_runs_to_its_end_in_constant_memory(rng):
    cg.solve(cg.Problem(noisy_centre(sampler), sets.L2Ball(1)), max_iter=2)
    stream = (CENTRE + rng.standard_normal(9) for _ in range(60_000))
    tracemalloc.start()
    result = cg.solve(cg.Problem(noisy_centre(stream), sets.L2Ball(1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.method, result.n_iter) == (
        "completed",
        "one-sample",
        60_000 // 64,
    )
    assert peak < 1.5e6  # the samples take 11 MB
    np.testing.assert_allclose(result.x, NEAREST, atol=0.01)


def test_function_values_alone():
    task = cg.Problem(objectives.Function(squared_distance(CENTRE).value, shape=9), sets.L2Ball(1))
    result = cg.solve(task, max_iter=2000)
    assert (result.method, result.estimated, result.counts["sample_gradients"]) == ("zoja", True, 0)
    np.testing.assert_allclose(result.x, NEAREST, atol=0.01)


def test_a_nonconvex_run_returns_the_best_or_a_drawn_iterate():
    task = cg.Problem(objectives.Welsch(X, TARGETS), sets.L1Ball(2))
    best = cg.solve(task, "one-sample", tol=0, max_iter=100)
    assert best.fun == best.history.fun.min()
    drawn, method = set(), cg.methods.get("one-sample", returns="random")
    for seed in range(40):
        seen = []
        x = cg.solve(
            task, method, max_iter=4, seed=seed, callback=lambda at, s=seen: s.append(at.x)
        ).x
        drawn.add(next(t for t, other in enumerate(seen) if np.array_equal(x, other)))
    assert drawn == {0, 1, 2, 3}


def test_mismatches_are_refused_before_the_run():
    stream = cg.Problem(noisy_centre(sampler), sets.L2Ball(1))
    for name, need in (("saga", "a finite sum"), ("corrective", "a full pass")):
        with pytest.raises(ValueError, match=f"{name} needs {need}.*'one-sample' would work"):
            cg.solve(stream, name)
    with pytest.raises(ValueError, match="made of samples"):
        cg.solve(problem("quadratic", "l1"), "sag")
    with pytest.raises(ValueError, match="no epochs"):
        cg.solve(stream, max_epochs=3)
    with pytest.raises(ValueError, match="searches along the exact gradient"):
        cg.FrankWolfe(gradient=gradients.SAG(), step=steps.Armijo())
