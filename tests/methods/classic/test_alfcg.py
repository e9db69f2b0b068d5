"""The measured defaults of ALFCG and of the one-sample method."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

import condgrad as cg
from condgrad import gradients, objectives, sets, steps
from condgrad.methods import get
from condgrad.methods._classic import frank_wolfe
from condgrad.steps._probe import probe
from tests.reference import TARGETS, X

NAMES = "alfcg-fs", "alfcg-mvr1", "alfcg-mvr2", "one-sample"
RADIUS = 20.0
SQUARES = cg.Problem(objectives.LeastSquares(X, TARGETS), sets.L1Ball(RADIUS))


def first_segment():
    """Return the slope and the curvature of `SQUARES` along its first direction."""
    slopes = np.abs(X.T @ TARGETS) / len(X)
    return slopes.max(), np.mean(X[:, slopes.argmax()] ** 2)


def iterates(method, n_steps):
    seen = []
    cg.solve(SQUARES, method, tol=0, max_iter=n_steps, callback=lambda at: seen.append(at.x))
    return np.array(seen)


@pytest.mark.parametrize("batch_size", [0, len(X)])
def test_the_probe_finds_a_quadratics_slope_and_curvature(batch_size):
    slope, curvature = first_segment()
    found = probe(cg.Solver(SQUARES, "sfw").state.oracle, np.zeros(X.shape[1]), batch_size)
    expected = RADIUS, slope, curvature * RADIUS / slope, np.linalg.norm(X.T @ TARGETS) / len(X)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_one_sample_starts_with_the_exact_step_and_then_decays():
    slope, curvature = first_segment()
    overshoot = curvature * RADIUS / slope
    x, expected = np.zeros(X.shape[1]), []
    for t in range(10):
        expected.append(x)
        gradient = X.T @ (X @ x - TARGETS)
        best = np.abs(gradient).argmax()
        vertex = -RADIUS * np.sign(gradient[best]) * np.eye(len(x))[best]
        x = x + (vertex - x) / (t + overshoot)
    found = iterates(get("one-sample", batch_size=len(X)), 9)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "ball", [sets.L1Ball(100), sets.L1Ball(1000), sets.NuclearBall(100)], ids=str
)
def test_the_defaults_keep_up_with_plain_sampling(ball):
    images, digits = load_digits(return_X_y=True)
    task = cg.Problem(objectives.Multinomial(images / 16, digits), ball)
    plain, *others = (
        np.mean([cg.solve(task, name, tol=0, max_epochs=5, seed=seed).fun for seed in range(3)])
        for name in ("sfw", *NAMES)
    )
    assert max(others) < 1.02 * plain


@pytest.mark.parametrize("name", NAMES)
def test_the_defaults_take_the_same_steps_compiled(name, monkeypatch):
    fast = cg.solve(SQUARES, name, tol=0, max_iter=70)
    monkeypatch.setattr(frank_wolfe, "is_compiled", lambda *_: False)
    general = cg.solve(SQUARES, name, tol=0, max_iter=70)
    np.testing.assert_allclose(fast.x, general.x, atol=1e-8)
    assert fast.counts == general.counts


def test_a_given_curvature_restores_the_papers_batch_and_estimator():
    papers = cg.FrankWolfe(gradient=gradients.SPIDER(), step=steps.ALFCG(curvature=3))
    np.testing.assert_array_equal(iterates(get("alfcg-fs", curvature=3), 20), iterates(papers, 20))


def test_options_that_clash_are_refused():
    with pytest.raises(ValueError, match="give one"):
        steps.ALFCG(momentum="mvr1", forgetting=1)
    with pytest.raises(TypeError, match="forgetting configures the step"):
        get("alfcg-fs", forgetting=1, step=steps.OpenLoop())
