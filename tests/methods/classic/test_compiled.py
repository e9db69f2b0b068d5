import numpy as np
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import directions, gradients, objectives, sets, steps
from condgrad._kernels import vertices
from condgrad.methods._classic import frank_wolfe
from condgrad.methods._classic.compiled import is_compiled


def model(layout, rng):
    if layout == "dense":
        X = rng.standard_normal((80, 12))
        weights = rng.uniform(0.5, 2, 80)
        return objectives.Huber(
            X, X[:, 0] + 3 + rng.random(80), sample_weight=weights, intercept=True
        )
    X = sparse.random_array((80, 700), density=0.01, format="csr", rng=rng)  # has a shortlist
    return objectives.Logistic(X - 0.5 * (X != 0), rng.random(80) < 0.5)


@pytest.mark.parametrize(
    "estimator",
    [
        getattr(cg.gradients, name)
        for name in ("Minibatch", "HeavyBall", "OneSample", "SPIDER", "SARAH", "SAG", "SAGA")
    ],
)
@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize("domain", [sets.L1Ball(3), sets.Simplex(3)], ids=str)
def test_the_compiled_loop_equals_the_general_path(estimator, layout, domain, rng, monkeypatch):
    task = cg.Problem(model(layout, rng), domain)
    for direction in (directions.Plain(), directions.Boosted(max_rounds=6)):
        for rule in (steps.OpenLoop(), steps.ALFCG()):
            parts = estimator(batch_size=5), direction, rule
            assert is_compiled(task, *parts)
            method = cg.FrankWolfe(gradient=parts[0], direction=direction, step=rule)
            # Boosting amplifies rounding from step to step.
            budget = {
                "tol": 0,
                "max_iter": 20 if isinstance(direction, directions.Boosted) else 150,
            }
            fast = cg.solve(task, method, **budget)
            with monkeypatch.context() as patch:
                patch.setattr(frank_wolfe, "is_compiled", lambda *_: False)
                general = cg.solve(task, method, **budget)
            np.testing.assert_allclose(fast.x, general.x, atol=1e-8)
            assert (fast.counts, fast.info) == (general.counts, general.info)


@pytest.mark.parametrize(
    "name", ["sag", "saga", "sarah", "one-sample", "boosted-sag", "alfcg-mvr2"]
)
@pytest.mark.parametrize("layout", ["dense", "sparse"])
def test_a_seed_gives_the_same_bits_however_the_run_is_cut(name, layout, rng):
    task = cg.Problem(model(layout, rng), sets.L1Ball(3))
    method = cg.methods.get(name, batch_size=2)
    whole, other = (cg.solve(task, method, tol=0, max_epochs=9, seed=seed) for seed in (1, 2))
    cut = cg.solve(task, method, tol=0, max_epochs=9, seed=1, callback=lambda at: None)
    np.testing.assert_array_equal(whole.x, cut.x)
    assert not np.array_equal(whole.x, other.x)


def test_a_long_run_rescales_without_losing_the_best_coordinate(rng, monkeypatch):
    task = cg.Problem(model("sparse", rng), sets.L1Ball(3))
    method = cg.FrankWolfe(
        gradient=gradients.HeavyBall(batch_size=1, weight=0.3), step=steps.OpenLoop(0.2)
    )
    fast = cg.solve(task, method, tol=0, max_iter=3000)
    monkeypatch.setattr(frank_wolfe, "is_compiled", lambda *_: False)
    np.testing.assert_allclose(fast.x, cg.solve(task, method, tol=0, max_iter=3000).x, atol=1e-9)


@pytest.mark.parametrize("size", [1, 7, 64, 301])
def test_the_scan_breaks_ties_as_numpy_does(size, rng):
    for pool in ([0.0, -0.0], [0.0, -0.0, 1.0], [-2.5, -1e-300, 0.0, 1e-300, 2.5]):
        for slopes in rng.choice(pool, (20, size)):
            assert vertices.scan(slopes, True) == np.abs(slopes).argmax()
            assert vertices.scan(slopes, False) == slopes.argmin()
