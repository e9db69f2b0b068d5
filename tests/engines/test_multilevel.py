"""Solving on a sample of the rows, with corrections by full passes."""

import numpy as np
import pytest
from scipy import special

import condgrad as cg
from condgrad import objectives, penalties, sets
from condgrad.methods._resolve import resolve
from tests.reference import Diamond

RNG = np.random.default_rng(0)
X = RNG.normal(size=(24_000, 12)) @ (np.eye(12) + RNG.normal(size=(12, 12)) / 3)
CLASSES = (X[:, :3] + RNG.normal(size=(24_000, 3))).argmax(axis=1)


def direct(task):
    return cg.solve(task, "corrective" if task.structure.form is None else "auto", tol=1e-9)


@pytest.mark.parametrize(
    ("domain", "penalty"),
    [
        (sets.NuclearBall(3), None),
        (sets.L1Ball(3), None),
        (sets.L2Ball(30), penalties.SquaredL2(0.01)),
        (sets.GroupL1Ball(3, np.arange(12)), None),
        (Diamond(), None),
    ],
    ids=lambda each: type(each).__name__,
)
def test_it_reaches_the_optimum_in_few_full_passes(domain, penalty):
    task = cg.Problem(objectives.Multinomial(X, CLASSES, intercept=True), domain, penalty=penalty)
    result, best = cg.solve(task, "multilevel"), direct(task)
    assert result.status == "converged"
    assert result.bound <= best.fun <= result.fun * (1 + 1e-9)
    scores = X @ result.x.T + result.intercept
    loss = np.mean(special.logsumexp(scores, axis=1) - scores[np.arange(len(X)), CLASSES])
    assert result.fun == pytest.approx(loss + (penalty.value(result.x) if penalty else 0))
    assert len(result.history) < 16


def test_the_first_step_opens_every_singular_direction():
    labels = X[:, :6].argmax(axis=1)
    task = cg.Problem(objectives.Multinomial(X, labels), sets.NuclearBall(5))
    values = np.linalg.svd(cg.solve(task, "multilevel", max_iter=1).x, compute_uv=False)
    assert values.sum() <= 5 * (1 + 1e-12)
    assert values[4] > 0.01 * values[0]  # six classes span five; an unopened one is at 1e-8


def test_a_sample_that_misses_the_curvature_is_enlarged():
    data = X.copy()
    data[:, 5] = 0
    data[[7, 11_000, 20_001], 5] = 300  # a feature that few samples will have seen
    task = cg.Problem(objectives.LeastSquares(data, data @ np.cos(np.arange(12))), sets.L2Ball(2))
    result = cg.solve(task, "multilevel")
    assert (result.status, result.fun) == ("converged", pytest.approx(direct(task).fun, rel=2e-6))


def test_few_rows_and_rare_classes_are_solved_directly():
    for data, labels in (X[:200], CLASSES[:200]), (X, np.where(np.arange(len(X)) == 0, 3, CLASSES)):
        task = cg.Problem(objectives.Multinomial(data, labels), sets.L2Ball(1))
        assert cg.solve(task, "multilevel").fun == pytest.approx(direct(task).fun, rel=2e-6)


def test_a_finite_sum_is_sampled_and_its_work_counted():
    seen, y = [], X @ np.cos(np.arange(12)) + X[::-1, 0]

    def gradient(x, rows):
        seen.append(len(rows))
        return (X[rows] @ x - y[rows]) @ X[rows] / len(rows)

    def value(x, rows):
        return np.mean((X[rows] @ x - y[rows]) ** 2) / 2

    objective = objectives.FiniteSum(value, gradient, n_samples=len(X), shape=12, convex=True)
    result = cg.solve(cg.Problem(objective, sets.L2Ball(2)), "multilevel")
    twin = direct(cg.Problem(objectives.LeastSquares(X, y), sets.L2Ball(2)))
    assert result.fun == pytest.approx(twin.fun, rel=2e-6)
    assert result.counts["sample_gradients"] == sum(seen)
    assert seen.count(len(X)) < len(seen) / 3


def test_auto_takes_it_for_many_rows_only():
    def choice(n_samples, shape, domain):
        objective = objectives.FiniteSum(np.sum, np.sum, n_samples=n_samples, shape=shape)
        return resolve("auto", cg.Problem(objective, domain)).name

    assert choice(60_000, (10, 784), sets.NuclearBall(1)) == "multilevel"
    assert choice(60_000, 784, sets.L1Ball(1)) == "multilevel"
    assert choice(5000, (10, 784), sets.NuclearBall(1)) == "refined"
    assert choice(60_000, 50_000, sets.L2Ball(1)) == "refined"
