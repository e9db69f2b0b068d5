"""A Bernoulli law that moves with x, small enough to enumerate."""

import itertools

import numpy as np
import pytest

import condgrad as cg
from condgrad._core.oracle import Oracle

OUTCOMES = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
TILT = np.array([0.4, -0.3, 0.2])


def fun(x, z):
    return (z @ x - 1) ** 2 + z @ TILT + x @ x


def bernoulli(with_products):
    products = {
        "hessp": lambda x, v, z: 2 * z * (z @ v)[:, None] + 2 * v,
        "score_hessp": lambda x, v, z: -(z / x**2 + (1 - z) / (1 - x) ** 2) * v,
    }
    return cg.objectives.DependentExpectation(
        fun,
        lambda x, z: 2 * z * (z @ x - 1)[:, None] + 2 * x,
        lambda rng, size, x: (rng.random((size, 3)) < x).astype(float),
        score=lambda x, z: z / x - (1 - z) / (1 - x),
        shape=3,
        **(products if with_products else {}),
    )


def chances(x):
    return np.where(OUTCOMES, x, 1 - x).prod(axis=1)


def expectation(x):
    return chances(x) @ fun(x, OUTCOMES)


def true_gradient(x):
    return np.array([expectation(x + 1e-30j * e).imag / 1e-30 for e in np.eye(3)])


BEFORE, AFTER = np.array([0.3, 0.5, 0.6]), np.array([0.5, 0.4, 0.8])
both_forms = pytest.mark.parametrize("with_products", [True, False])


@both_forms
def test_gradient_and_change_are_unbiased(with_products):
    objective, move = bernoulli(with_products), AFTER - BEFORE
    each = [objective.batch_gradient(AFTER, z[None]) for z in OUTCOMES]
    np.testing.assert_allclose(chances(AFTER) @ each, true_gradient(AFTER))
    change = 0
    for node, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        y = BEFORE + (node + 1) / 2 * move
        each = [objective._batch_hessian_product(y, move, z[None]) for z in OUTCOMES]
        change += weight / 2 * chances(y) @ each
    np.testing.assert_allclose(change, true_gradient(AFTER) - true_gradient(BEFORE), atol=1e-7)


def test_the_change_is_sampled_between_the_two_iterates(rng):
    task = cg.Problem(bernoulli(True), cg.sets.Box(0.1, 0.9))
    oracle = Oracle(task, task.structure.objective_for_run(rng), rng)
    changes = [
        oracle.sampler.gradient_change((BEFORE, None), AFTER, range(200), None, oracle.rng)
        for _ in range(1500)
    ]
    truth = true_gradient(AFTER) - true_gradient(BEFORE)
    assert (np.abs(np.mean(changes, 0) - truth) < 4 * np.std(changes, 0) / 1500**0.5).all()


@both_forms
def test_one_sample_finds_the_minimum(with_products):
    box = cg.sets.Box(0.1, 0.9)
    exact = cg.solve(cg.Problem(cg.objectives.Function(expectation, true_gradient, shape=3), box))
    result = cg.solve(cg.Problem(bernoulli(with_products), box), max_iter=1500)
    assert expectation(result.x) - exact.fun < 2e-3
