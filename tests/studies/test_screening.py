"""Paths that are solved on a few columns hold for all of them."""

import numpy as np
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import objectives, sets

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 900)) + RNG.normal(size=(80, 1))
X[:, 500:] *= 3  # whose gradients rise faster than those of the columns that are kept
Y = X[:, :8] @ RNG.normal(size=8) + RNG.normal(size=80)
GROUPS = RNG.integers(200, size=900)
MODELS = {
    "squared": lambda: objectives.LeastSquares(X, Y, intercept=True),
    "logistic": lambda: objectives.Logistic(
        X.astype(np.float32), Y > 0, sample_weight=np.arange(80) % 3
    ),
    "sparse": lambda: objectives.Huber(sparse.csr_array(X * (X > 1.5)), Y, intercept=True),
    "poisson": lambda: objectives.Poisson(X, np.abs(Y).round(), intercept=True),
}
BALLS = {"l1": sets.L1Ball, "groups": lambda radius: sets.GroupL1Ball(radius, GROUPS)}


@pytest.mark.parametrize("radii", [np.linspace(0, 1.5, 25), [0.01, 2]], ids=["fine", "coarse"])
@pytest.mark.parametrize("ball", BALLS)
@pytest.mark.parametrize("name", MODELS)
def test_each_certificate_is_that_of_the_whole_problem(name, ball, radii):
    model = MODELS[name]()
    for radius, result in zip(
        radii, cg.radius_path(model, BALLS[ball], radii).results, strict=True
    ):
        domain, at = BALLS[ball](radius), model.evaluation_at(result.x)
        gap = np.vdot(at.gradient, result.x - np.asarray(domain.lmo(at.gradient)))
        assert (result.status, domain.contains(result.x)) == ("converged", True)
        assert (result.fun, result.gap) == pytest.approx((at.value, gap), rel=1e-9, abs=1e-11)
        assert result.intercept == pytest.approx(at.intercept)
        assert np.count_nonzero(result.x) < 400


def test_a_ball_that_no_longer_binds():
    model = objectives.LeastSquares(X[:, :40], Y)
    last = cg.radius_path(model, "l1", [1, 2, 1e3, 1.1e3]).results[-1]
    np.testing.assert_allclose(last.x, np.linalg.lstsq(X[:, :40], Y)[0], atol=1e-5)


def test_a_function_may_give_any_sets():
    model = objectives.LeastSquares(X[:, :9], Y)
    for domain in (lambda r: sets.Box(r, 2 * r), lambda r: sets.KSparsePolytope(r, 2)):
        path = cg.radius_path(model, domain, [0.1, 0.3, 1], folds=2)
        expected = [cg.solve(cg.Problem(model, domain(radius))).fun for radius in path.radii]
        assert [each.fun for each in path.results] == pytest.approx(expected, rel=1e-5)
    assert cg.radius_path(MODELS["squared"](), BALLS["groups"], folds=3).best > 0
    with pytest.raises(TypeError, match="a set is an object with an lmo"):
        cg.radius_path(model, lambda radius: radius, [1])
