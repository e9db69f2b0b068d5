import numpy as np
import pytest

import condgrad as cg
from condgrad import directions, gradients, objectives, sets, steps
from condgrad._kernels import vertices
from condgrad.directions import _pursuit
from condgrad.methods._classic import frank_wolfe


def by_sweeps(gradient, x, domain, max_rounds, min_gain):
    """Return the boosted direction and its rounds, with whole vectors in every round."""
    aim, total, alignment, rounds = np.zeros_like(x), 0.0, -1.0, 0
    while rounds < max_rounds:
        rounds += 1
        residual = gradient + aim
        candidate = np.asarray(domain.lmo(residual)) - x
        gap = -residual @ candidate
        if gap <= 0 or residual @ aim > gap * np.linalg.norm(aim):
            break
        weight = gap / (candidate @ candidate)
        trial = aim + weight * candidate
        cosine = -gradient @ trial / np.linalg.norm(gradient) / np.linalg.norm(trial)
        if cosine - alignment < min_gain:
            break
        aim, total, alignment = trial, total + weight, cosine
    return aim / (total or 1), rounds


def assert_same_pursuit(gradient, x, signed):
    domain = sets.L1Ball(3) if signed else sets.Simplex(3)
    expected, rounds = by_sweeps(gradient, x, domain, 400, 1e-5)
    aim = np.empty(len(x))
    found = vertices.pursue(gradient, x, signed, 3.0, 400, 1e-5, aim, vertices.workspace(len(x)))
    assert found == (expected.any(), rounds)
    np.testing.assert_allclose(aim, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("size", [2, 31, 33, 500, 5000])
@pytest.mark.parametrize("spread", [0.02, 5.0])
def test_the_pursuit_by_blocks_equals_that_by_sweeps(signed, size, spread, rng):
    for _ in range(3):
        x = 3 * rng.dirichlet(np.full(size, spread))
        x *= rng.choice([-0.9, 0.9], size) if signed else 1
        assert_same_pursuit(rng.standard_normal(size), x, signed)


@pytest.mark.parametrize("signed", [True, False])
def test_the_pursuit_breaks_ties_between_blocks_as_the_lmo_does(signed, rng):
    assert_same_pursuit(np.tile(rng.standard_normal(50), 20), np.full(1000, 0.003), signed)


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize("distance", [0, 1e-9])
def test_the_pursuit_keeps_its_digits_beside_a_vertex(signed, distance, rng):
    x, gradient = distance * rng.random(200), rng.standard_normal(200)
    x[70] += 3 - x.sum()
    for gradient[70] in (-10, 0.1):
        assert_same_pursuit(gradient, x, signed)


def classes(rng):
    """Return a multinomial model whose features share a large mean, as pixels do."""
    y = rng.integers(4, size=900)
    return objectives.Multinomial(rng.random((900, 60)) + 0.4 * rng.random((4, 60))[y], y)


@pytest.mark.parametrize("domain", [sets.L1Ball(20), sets.Simplex(20)], ids=str)
def test_a_matrix_variable_is_boosted_without_the_lmo_and_to_the_same_point(
    domain, rng, monkeypatch
):
    task, calls, lmo = cg.Problem(classes(rng), domain), [], type(domain).lmo
    monkeypatch.setattr(type(domain), "lmo", lambda self, g: calls.append(1) or lmo(self, g))
    fast = cg.solve(task, "boosted-saga", tol=0, max_iter=12)
    assert 5 * len(calls) < fast.counts["lmo_calls"]
    monkeypatch.setattr(_pursuit, "ball_or_simplex", lambda _: None)
    general = cg.solve(task, "boosted-saga", tol=0, max_iter=12)
    np.testing.assert_allclose(fast.x, general.x, atol=1e-9)
    assert (fast.counts, fast.info) == (general.counts, general.info)


def test_a_complex_ball_keeps_its_imaginary_parts():
    gate = cg.problems.process_tomography(cg.problems.simulate_tomography(np.diag([1, 1j])))
    assert _pursuit.ball_or_simplex(cg.Problem(gate.objective, sets.L1Ball(2))) is None


def test_the_scale_follows_its_formula():
    # On an interval every direction is the plain one, so only the sizes are left to check.
    task = cg.Problem(objectives.LeastSquares(np.ones((1, 1)), [0.3]), sets.L1Ball(1))
    x, scale, slope, expected = 0.0, 1.0, None, [0.0]
    for t in range(25):
        if slope is not None:
            scale *= np.exp(np.clip((x - 0.3) / slope + 0.2, -1, 1) / 2)
            scale = min(scale, max(1, 2 / (t + 2) / 0.1))
        slope = x - 0.3
        x += scale * 0.1 * (-np.sign(slope) - x)
        expected.append(x)
    method, seen = cg.methods.get("boosted", adaptive=True, step=steps.OpenLoop(0.1)), []
    cg.solve(task, method, tol=0, max_iter=25, callback=lambda at: seen.append(at.x[0]))
    np.testing.assert_allclose(seen, expected, atol=1e-10)


def test_the_default_beats_sfw_on_sets_where_the_papers_steps_do_not(rng):
    X = rng.standard_normal((2500, 5))
    easy = objectives.Multinomial(X, X[:, 0] > 0)
    methods = "boosted-saga", "sfw", cg.methods.get("boosted-saga", adaptive=False)
    for task in cg.Problem(classes(rng), sets.L1Ball(300)), cg.Problem(easy, sets.NuclearBall(2)):
        default, plain, paper = (cg.solve(task, m, tol=0, max_epochs=5).fun for m in methods)
        assert default < plain < paper


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize("radius", [0.05, 50])
def test_a_resumed_run_keeps_its_scale(is_compiled, radius, rng, tmp_path, monkeypatch):
    if not is_compiled:
        monkeypatch.setattr(frank_wolfe, "is_compiled", lambda *_: False)
    X = rng.random((200, 40))
    task = cg.Problem(objectives.Logistic(X, X[:, 0] > 0.5), sets.L1Ball(radius))
    whole = cg.solve(task, "boosted-saga", tol=0, max_iter=40)
    for n_steps in (17, 40):
        cut = cg.solve(task, "boosted-saga", tol=0, max_iter=n_steps, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(cut.x, whole.x)


def test_a_subclass_can_be_checkpointed(rng, tmp_path):
    class Own(directions.Boosted):
        pass

    task = cg.Problem(classes(rng), sets.L1Ball(300))
    method = cg.FrankWolfe(gradient=gradients.SAGA(), direction=Own(), step=steps.Matched())
    for n_steps in (5, 10):
        cut = cg.solve(task, method, tol=0, max_iter=n_steps, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(cut.x, cg.solve(task, method, tol=0, max_iter=10).x)


def test_a_bad_switch_is_refused():
    with pytest.raises(ValueError, match="adaptive must be True, False or None"):
        directions.Boosted(adaptive="no")
