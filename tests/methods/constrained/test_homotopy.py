"""The methods for constraints, against transcriptions of their papers."""

import numpy as np
import pytest

import condgrad as cg
from condgrad.constraints._blocks import IndexedRows
from condgrad.constraints._smoothing import SmoothPenalty
from tests.methods.transcriptions import randomness

RNG = np.random.default_rng(2)
COST, ROWS = RNG.standard_normal((4, 4)), RNG.standard_normal((40, 16))
LIMITS, BETA, SEED = RNG.uniform(-0.2, 0.3, 40) + ROWS @ np.eye(4).ravel() / 4 + 0.2, 0.3, 4
TASK = cg.Problem(
    cg.objectives.Linear(COST),
    cg.sets.Spectrahedron(),
    constraints=cg.constraints.Linear(ROWS, upper=LIMITS),
)


def lmo(g):
    vector = np.linalg.eigh(g + g.T)[1][:, 0]
    return np.outer(vector, vector)


def gradient(x, beta, rows=range(40)):
    pushes = [max(ROWS[i] @ x.ravel() - LIMITS[i], 0) * ROWS[i] for i in rows]
    return COST + np.mean(pushes, axis=0).reshape(4, 4) / beta


def assert_ends_at(x, name, n_steps, **options):
    method = cg.methods.get(name, smoothing=BETA, **options)
    np.testing.assert_allclose(
        cg.solve(TASK, method, tol=0, max_iter=n_steps, seed=SEED).x, x, atol=1e-9
    )


def test_h_1sfw():
    rng, x, d = randomness(SEED).rng, np.eye(4) / 4, 0
    for k in range(1, 21):
        rho, beta = 3 / (k + 5) ** (2 / 3), BETA / (k + 1) ** (1 / 6)
        d = (1 - rho) * d + rho * gradient(x, beta, rng.integers(40, size=3))
        x = x + 2 / (k + 1) * (lmo(d) - x)
    assert_ends_at(x, "h-1sfw", 20, batch_size=3)


def test_h_spider_fw():
    rng, x = randomness(SEED).rng, np.eye(4) / 4
    for length in (1, 2, 4, 8, 16):
        v = gradient(x, BETA / (length + 1) ** 0.5)
        for k in range(1, length + 1):
            before, x = x, x + 2 / (length + k) * (lmo(v) - x)
            if k < length:
                rows = rng.integers(40, size=length)
                v = v - gradient(before, BETA / (length + k) ** 0.5, rows)
                v = v + gradient(x, BETA / (length + k + 1) ** 0.5, rows)
    assert_ends_at(x, "h-spider-fw", 31)


@pytest.mark.parametrize(("name", "scale", "offset"), [("hcgm", 2, 1), ("shcgm", 9, 8)])
def test_the_baselines(name, scale, offset):
    x = np.eye(4) / 4
    for k in range(1, 21):
        x = x + scale / (k + offset) * (lmo(gradient(x, BETA / (k + offset) ** 0.5)) - x)
    assert_ends_at(x, name, 20)


def test_cgal():
    x, multipliers, squared_diameter = np.eye(4) / 4, np.zeros(40), 0

    def pushed(rho):
        return np.maximum(multipliers + rho * (ROWS @ x.ravel() - LIMITS), 0)

    for k in range(1, 11):
        size, rho = 2 / (k + 1), (k + 2) ** 0.5 / BETA
        direction = lmo(COST + (pushed((k + 1) ** 0.5 / BETA) @ ROWS).reshape(4, 4) / 40) - x
        x, squared_diameter = x + size * direction, max(squared_diameter, np.sum(direction**2))
        residual = (pushed(rho) - multipliers) / rho
        allowed = 0.5 * size**2 * squared_diameter * rho / np.mean(residual**2)
        multipliers = multipliers + min(1 / BETA, allowed) * residual
    assert_ends_at(x, "cgal", 10)


def test_the_sampled_penalty_is_unbiased_and_reads_only_its_batch(rng):
    asked = []

    def rows(indices):
        asked.append(len(indices))
        return ROWS[indices % 40], -np.inf, LIMITS[indices % 40]

    penalty, x = SmoothPenalty([IndexedRows(rows, 40)], True), rng.standard_normal(16)
    each = [
        penalty.gradient(x, [(penalty.blocks[0].take(np.array([i])), None)])[0] for i in range(40)
    ]
    np.testing.assert_allclose(np.mean(each, axis=0), penalty.gradient(x)[0])
    huge = SmoothPenalty([IndexedRows(rows, 10**12)], True)
    asked.clear()
    huge.gradient(x, huge.draw(rng, 7))
    assert asked == [7]


@pytest.fixture
def primates(data):
    graph = cg.io.read_graph(data / "graphs/mammalia-primate-association-13.graphml")
    return cg.problems.sparsest_cut(graph.sign())


def test_h_1sfw_with_its_defaults(primates):
    result = cg.solve(primates, "h-1sfw", max_iter=30_000)
    assert result.fun == pytest.approx(108.6957, rel=0.1)
    assert result.infeasibility < 0.1


def test_h_spider_fw_improves_round_after_round(primates):
    errors = []

    def at_the_ends(iterate):
        if iterate.n_iter in (2**t - 1 for t in range(6, 13)):
            errors.append(max(abs(iterate.fun / 108.6957 - 1), iterate.infeasibility))

    # The claim is about the expected error: one path can rise early on, when batches are small.
    for seed in range(5):
        cg.solve(primates, "h-spider-fw", max_iter=2**12 - 1, seed=seed, callback=at_the_ends)
    assert (np.diff(np.reshape(errors, (5, 7)).mean(axis=0)) < 0).all()


def test_shcgm_can_sample_the_entries_of_a_linear_objective():
    rng, x, d = randomness(SEED).rng, np.eye(4) / 4, 0
    for k in range(1, 21):
        sample, rho = np.zeros(16), 4 / (k + 7) ** (2 / 3)
        chosen = rng.choice(16, 4, replace=False)
        sample[chosen] = 4 * COST.ravel()[chosen]
        d = (1 - rho) * d + rho * sample.reshape(4, 4)
        x = x + 9 / (k + 8) * (lmo(d + gradient(x, BETA / (k + 8) ** 0.5) - COST) - x)
    assert_ends_at(x, "shcgm", 20, entry_share=0.25)


@pytest.mark.parametrize("options", [{"entry_share": 2}, {"entry_share": 0.1, "batch_size": 3}])
def test_shcgm_refuses_a_share_that_makes_no_sense(options):
    with pytest.raises(ValueError, match="entry_share"):
        cg.methods.get("shcgm", **options)
