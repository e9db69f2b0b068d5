"""`auto` on real files, and on data made to be awkward."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse, special

import condgrad as cg
from condgrad import objectives, sets


@pytest.mark.parametrize(
    ("name", "radius", "optimum"),
    [
        ("a9a", 10, 0.3471241322),
        ("mushrooms", 50, 0.0056408405),
        ("w8a", 20, 0.2278478518),
        ("reuters.trn", 100, 0.2360816867),
    ],
)
def test_reference_optima(data, name, radius, optimum):
    X, y = cg.io.read_libsvm(data / "libsvm" / f"{name}.gz")
    result = cg.solve(cg.Problem(objectives.Logistic(X, y), sets.L1Ball(radius)))
    assert (result.status, result.method) == ("converged", "corrective")
    assert result.fun == pytest.approx(optimum, abs=1e-8)
    assert result.bound <= optimum + 1e-10


def awkward(kind, rng):
    X = rng.standard_normal((25, 400) if kind == "wide" else (300, 20))
    signal = X[:, :4].sum(axis=1) + rng.standard_normal(len(X))
    if kind == "unscaled":
        X = (X + rng.uniform(0, 3, 20)) * np.logspace(-3, 4, 20)
    if kind == "repeated":
        X = np.column_stack([X, X[:, :5], -X[:, 2], np.ones((300, 2)), np.zeros(300)])
    if kind == "empty rows":
        X = sparse.csr_matrix(X * (rng.random((300, 1)) < 0.5))
    return X, signal


SUPPORT = {
    "l1": (sets.L1Ball, lambda g: np.abs(g).max()),
    "l2": (sets.L2Ball, np.linalg.norm),
    "box": (sets.MaxNormBall, lambda g: np.abs(g).sum()),
    "simplex": (sets.Simplex, lambda g: -g.min()),
}


@pytest.mark.parametrize("kind", ["unscaled", "repeated", "wide", "empty rows"])
@pytest.mark.parametrize("name", SUPPORT)
@pytest.mark.parametrize("intercept", [False, True])
def test_awkward_data_at_extreme_radii(kind, name, intercept, rng):
    X, signal = awkward(kind, rng)
    domain, support = SUPPORT[name]
    slopes = {
        objectives.Logistic: lambda z: special.expit(z) - (signal > 0),
        objectives.LeastSquares: lambda z: z - signal,
        objectives.Huber: lambda z: np.clip(z - signal, -1, 1),
    }
    for radius in (1e-3, 1, 1e2 if kind == "unscaled" else 1e4):
        for loss, slope in slopes.items():
            y = signal > 0 if loss is objectives.Logistic else signal
            result = cg.solve(cg.Problem(loss(X, y, intercept=intercept), domain(radius)), tol=1e-5)
            g = X.T @ slope(X @ result.x + (result.intercept or 0)) / len(y)
            assert g @ result.x + radius * support(g) <= 1.1e-5 * max(result.fun, 1)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("domain", [sets.L1Ball(2), sets.L2Ball(1), sets.ConvexHull(np.eye(20))])
def test_the_objectives_units_do_not_matter(scale, domain, rng):
    X, y = awkward("plain", rng)
    usual = cg.solve(cg.Problem(objectives.LeastSquares(X, y), domain))
    scaled = objectives.LeastSquares(X * scale**0.5, y * scale**0.5)
    assert cg.solve(cg.Problem(scaled, domain)).fun / scale == pytest.approx(usual.fun, rel=1e-5)


@pytest.mark.parametrize("domain", [sets.L1Ball(600), sets.Simplex(600), sets.MaxNormBall(0.5)])
@pytest.mark.parametrize("intercept", [False, True])
def test_large_supports_on_sparse_data_stay_sparse(domain, intercept, rng):
    X = sparse.random_array((6000, 20_000), density=1e-3, format="csr", rng=rng)
    y = X @ rng.standard_normal(20_000) > 0
    problem = cg.Problem(objectives.Logistic(X, y, intercept=intercept), domain)
    cg.solve(problem, max_iter=12)  # compiling takes memory too
    tracemalloc.start()
    result = cg.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert np.count_nonzero(result.x) > 500
    assert peak < 100e6  # dense, the data alone would take 960 MB


@pytest.mark.parametrize("domain", [sets.L1Ball(300), sets.MaxNormBall(0.1), sets.NuclearBall(5)])
def test_multinomial_with_many_coefficients(domain, rng):
    X = sparse.random_array((800, 600), density=0.02, format="csr", rng=rng)
    problem = cg.Problem(
        objectives.Multinomial(X, rng.integers(5, size=800), intercept=True), domain
    )
    assert cg.solve(problem).success


def test_margins_of_ten_thousand():
    X, y = np.array([[1e4, 0], [-1e4, 1], [1e4, 1], [3, -1]]), [1, 0, 0, 1]
    problem = cg.Problem(objectives.Logistic(X, y), sets.L1Ball(1))
    assert problem.objective.value([1, 0]) == pytest.approx((10_001 - 1 + np.log1p(np.exp(-3))) / 4)
    assert cg.solve(problem, x0=[1, 0]).fun == pytest.approx(cg.solve(problem).fun, abs=1e-6)
    softmax = cg.Problem(objectives.Multinomial(X, y, intercept=True), sets.L1Ball(1))
    assert cg.solve(softmax, x0=[[1, 0], [0, 0]]).success


@pytest.mark.parametrize("loss", [objectives.Welsch, objectives.GemanMcClure])
def test_bounded_losses_ignore_outliers_and_claim_no_bound(loss, rng):
    X, truth = rng.standard_normal((400, 5)), np.array([0.5, -0.5, 0, 0, 0.3])
    y = X @ truth + 50 * (rng.random(400) < 0.1)
    result = cg.solve(cg.Problem(loss(X, y, intercept=True), sets.L1Ball(2)))
    assert result.success
    assert result.bound is None
    np.testing.assert_allclose(result.x, truth, atol=1e-3)


@pytest.mark.parametrize("p", [1.5, 2, 3])
@pytest.mark.parametrize("radius", [100, 1e4])
def test_raw_columns_in_a_round_ball(p, radius, rng):
    clean = rng.standard_normal((500, 20))
    X = clean * np.geomspace(1e-3, 1e4, 20) + rng.permutation(np.geomspace(1e-2, 1e3, 20))
    y = clean[:, ::3].sum(axis=1) + rng.standard_normal(500)
    model = cg.objectives.LeastSquares(X, y)
    result = cg.solve(cg.Problem(model, cg.sets.LpBall(radius, p)), max_iter=600, tol=1e-5)
    assert result.success
    free = np.linalg.lstsq(X, y)[0]
    if np.linalg.norm(free, p) < radius:
        assert result.fun == pytest.approx(model.value(free), rel=1e-5)
    else:
        assert np.linalg.norm(result.x, p) == pytest.approx(radius, rel=1e-4)


@pytest.mark.parametrize("loss", ["LeastSquares", "Logistic"])
@pytest.mark.parametrize("offset", [1e2, 1e4])
def test_an_intercept_absorbs_columns_far_from_zero(loss, offset, rng):
    X = rng.standard_normal((500, 60))
    signal = X @ rng.standard_normal(60) / 4 + rng.standard_normal(500)
    y = signal > 0 if loss == "Logistic" else signal
    centred, shifted = (
        cg.solve(cg.Problem(getattr(objectives, loss)(each, y, intercept=True), sets.L1Ball(8)))
        for each in (X, X + offset * rng.uniform(1, 2, 60))
    )
    assert shifted.success
    assert shifted.n_iter <= 2 * centred.n_iter
    assert shifted.fun == pytest.approx(centred.fun, rel=1e-6)
    assert shifted.bound <= centred.fun + 1e-9


def test_a_ball_that_interpolates_does_not_fill_in_every_coordinate(rng):
    X, y = rng.standard_normal((40, 4000)), rng.standard_normal(40)
    result = cg.solve(cg.Problem(objectives.LeastSquares(X, y), sets.L1Ball(100)))
    assert result.success
    np.testing.assert_allclose(X @ result.x, y, atol=1e-2)
    assert np.count_nonzero(result.x) < 400
