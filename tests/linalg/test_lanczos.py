import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import condgrad as cg
from condgrad._linalg import lanczos
from tests.reference import squared_distance

SPECTRA = {
    "even": np.linspace(-1, 1, 500),
    "one just above a cluster": np.r_[np.linspace(0, 0.5, 400), np.ones(99), 1.0001],
    "two values": np.r_[np.zeros(499), 1],
    "zero": np.zeros(500),
    "negative": -np.logspace(-3, 6, 500),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("width", [1.0, 1e-2, 1e-7])
def test_the_bound_is_above_the_top_however_early_it_stops(name, width, rng):
    values = SPECTRA[name]
    allowed = width * (np.ptp(values) or 1)
    for start in rng.standard_normal((5, 500)):
        bound = lanczos.upper_bound(
            lambda v: values * v, start, lambda low, high: high - low <= allowed, 50_000
        )
        assert values.max() <= bound <= values.max() + 1.001 * allowed


@pytest.mark.parametrize("side", [250, 1500])
def test_a_cluster_does_not_stall_the_bound(side, rng):
    values = 1 - np.append(0, np.geomspace(1e-9, 2, side - 1))
    bound = lanczos.upper_bound(
        lambda v: values * v, rng.standard_normal(side), lambda low, high: high - low <= 1e-6
    )
    assert 1 <= bound <= 1 + 1.001e-6


def test_a_cluster_does_not_stall_a_run(rng):
    axes = np.linalg.qr(rng.standard_normal((205, 205)))[0]
    values = 1 - np.append(0, np.geomspace(1e-5, 2, 204))
    gain = cg.objectives.Linear(axes * values @ axes.T, maximise=True)
    result = cg.solve(cg.Problem(gain, cg.sets.Spectrahedron()), max_iter=200)
    assert result.success
    assert result.fun <= 1 + 1e-12 <= result.bound + 2e-12


@pytest.mark.parametrize("wrap", [lambda g: g, aslinearoperator])
def test_lmos_on_sparse_and_matrix_free_gradients(wrap, rng):
    g = sparse.random_array(
        (300, 300), density=0.02, rng=rng, data_sampler=rng.standard_normal
    ).tocsr()
    for part in (g[:250], g[:, :250]):
        vertex = cg.sets.NuclearBall(2).lmo(wrap(part))
        assert np.vdot(part.toarray(), vertex) == pytest.approx(
            -2 * np.linalg.norm(part.toarray(), 2)
        )
    lowest = np.linalg.eigvalsh((g + g.T).toarray())[0] / 2
    assert np.vdot(g.toarray(), cg.sets.Spectrahedron().lmo(wrap(g))) == pytest.approx(lowest)


@pytest.mark.parametrize("domain", [cg.sets.NuclearBall(30), cg.sets.Spectrahedron(30)], ids=str)
@pytest.mark.parametrize("method", ["auto", "fw"])
def test_the_gap_covers_an_inexact_lmo(domain, method, rng):
    centre = rng.standard_normal((210, 210))
    result = cg.solve(cg.Problem(squared_distance(centre), domain), method, max_iter=60)
    g = result.x - centre
    exact = np.vdot(g, result.x - domain.lmo(g))
    assert exact <= result.gap <= 1.11 * exact + 1e-7 * result.fun
    assert domain.contains(result.x)
