"""The compositional trackers, against a transcription with linprog as the oracle."""

import numpy as np
import pytest
from scipy.optimize import linprog

import condgrad as cg
from condgrad import inner, objectives, outer
from tests.methods.transcriptions import randomness
from tests.reference import LABELS, X

GROUPS, STEPS, SEED = np.arange(60) // 20, 12, 5
TASK = cg.problems.worst_group(X, LABELS, GROUPS, cg.sets.L1Ball(1.5), "logistic")


def terms(x, batch):
    """Return each group's value, gradient and Hessian."""
    signed = (LABELS[:, None] * X)[batch]
    miss = 1 / (1 + np.exp(signed @ x))
    return (
        np.log1p(np.exp(-signed @ x)).mean(axis=1),
        -np.einsum("gi,gij->gj", miss, signed) / batch.shape[1],
        np.einsum("gi,gij,gik->gjk", miss * (1 - miss), signed, signed) / batch.shape[1],
    )


def glmo(z, V, y):
    rows = np.block([[V, -V, -np.ones((3, 1))], [np.ones(18), 0]])
    bounds = [(0, None)] * 18 + [(None, None)]
    split = linprog(np.eye(19)[-1], rows, np.append(V @ y - z, 1.5), bounds=bounds).x
    return split[:9] - split[9:18]


def transcription(name, gamma, beta, rho=None):
    random, y = randomness(SEED), np.zeros(9)
    before, z, V = y, 0, 0

    def draw():
        return 20 * np.arange(3)[:, None] + (20 * random.sampler.rng.random((3, 4))).astype(int)

    for k in range(STEPS):
        batch = np.arange(60).reshape(3, 20) if name == "composite-basic" else draw()
        (f, J, _), weight = terms(y, batch), beta(k) if k else 1
        if k and name == "hybrid-storm":
            V = V + J - terms(before, batch)[1]
        if k and name == "hybrid-hessian":
            V = V + terms(before + random.rng.random() * (y - before), draw())[2] @ (y - before)
        V = (1 - weight) * V + weight * J
        if name == "composite-clipped":
            V = V * min(1, 0.8 / np.linalg.norm(V))
        weight = rho(k) if rho and k else weight
        z = (1 - weight) * (z + (name != "hybrid-polyak") * V @ (y - before)) + weight * f
        before, y = y, (1 - gamma(k)) * y + gamma(k) * glmo(z, V, y)
    return y


def run(name, task=TASK, **options):
    return cg.solve(task, cg.methods.get(name, **options), tol=0, max_iter=STEPS, seed=SEED).x


@pytest.mark.parametrize(
    "name", ["hybrid-polyak", "hybrid-taylor", "hybrid-storm", "hybrid-hessian"]
)
@pytest.mark.parametrize("r", [2, 1.5])
def test_trackers(name, r):
    power, options = r / (2 * r - 1), {"batch_size": 4, "tail_index": r}
    k0 = np.ceil((4 * power * (r - 1)) ** (1 / (1 - power))) + 2
    convex = transcription(name, lambda k: 2 / (k + 2), lambda k: (k + k0) ** -power)
    np.testing.assert_allclose(run(name, **options), convex, atol=1e-8)
    is_fast = name in ("hybrid-storm", "hybrid-hessian")
    step, weight = (power, power) if is_fast else ((2 * r - 1) / (3 * r - 2), r / (3 * r - 2))
    constant = transcription(name, lambda k: STEPS**-step, lambda k: STEPS**-weight)
    np.testing.assert_allclose(run(name, schedule="nonconvex", **options), constant, atol=1e-8)


@pytest.mark.parametrize(
    "name", ["hybrid-polyak", "hybrid-taylor", "hybrid-storm", "hybrid-hessian"]
)
@pytest.mark.parametrize(
    "options",
    [
        {"jacobian_weight": 0.2, "value_weight": 0.7},
        {"weight": 0.2, "value_weight": lambda k: 0.7},
        {"weight": 0.7, "jacobian_weight": 0.2},
    ],
)
def test_each_tracker_has_its_own_weight(name, options):
    expected = transcription(name, lambda k: 2 / (k + 2), lambda k: 0.2, lambda k: 0.7)
    np.testing.assert_allclose(run(name, batch_size=4, **options), expected, atol=1e-8)


def test_separate_weights_survive_a_checkpoint(tmp_path):
    options = {"jacobian_weight": 0.2, "value_weight": 0.7}
    method = cg.methods.get("hybrid-taylor", **options)
    for steps in (5, STEPS):
        result = cg.solve(TASK, method, tol=0, max_iter=steps, seed=SEED, checkpoint=tmp_path / "c")
    np.testing.assert_allclose(result.x, run("hybrid-taylor", **options), atol=1e-10)


@pytest.mark.parametrize("option", ["jacobian_weight", "value_weight"])
def test_a_weight_above_one_is_refused(option):
    with pytest.raises(ValueError, match=option):
        cg.methods.get("hybrid-polyak", **{option: 1.5})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("composite-basic", {}),
        ("composite-plain", {"batch_size": 4}),
        ("composite-clipped", {"batch_size": 4, "clip": 0.8}),
    ],
)
def test_baselines(name, options):
    np.testing.assert_allclose(
        run(name, **options), transcription(name, lambda k: 2 / (k + 2), lambda k: 1), atol=1e-8
    )


def with_noise(noise):
    losses = TASK.objective.inner
    noisy = inner.Expectation(
        lambda x, batch: losses.value(x) + batch[:, :, 0].mean(axis=0),
        lambda x, batch: losses._map.at(x).jacobian() + batch[:, :, 1:].mean(axis=0),
        lambda rng, size: noise(rng, (size, 3, 10)),
        shape=9,
        size=3,
        convex=True,
    )
    return cg.Problem(objectives.Composite(outer.Max(), noisy), TASK.domain)


@pytest.mark.parametrize(
    "name", ["hybrid-polyak", "hybrid-taylor", "hybrid-storm", "hybrid-hessian"]
)
def test_exact_oracles_and_unit_weights_give_the_basic_method(name):
    exact = with_noise(lambda rng, shape: np.zeros(shape))
    np.testing.assert_allclose(run(name, exact, weight=1.0), run("composite-basic"), atol=1e-9)


@pytest.mark.parametrize("name", ["hybrid-polyak", "hybrid-taylor"])
def test_progress_under_infinite_variance(name):
    task = with_noise(lambda rng, shape: 0.1 * rng.standard_t(1.6, shape))
    result = cg.solve(task, cg.methods.get(name, tail_index=1.5, batch_size=1), max_iter=2000)
    best = cg.solve(TASK).fun
    assert (result.estimated, result.bound) == (True, None)
    assert TASK.objective.value(result.x) - best < 0.15 * (np.log(2) - best)


def test_a9a_in_ten_groups(data):
    features, y = cg.io.read_libsvm(data / "libsvm/a9a.gz")
    groups = np.empty(len(y), int)
    for group, rows in enumerate(np.array_split(np.argsort(y, kind="stable"), 10)):
        groups[rows] = group
    task = cg.problems.worst_group(features, y, groups, cg.sets.L1Ball(10))
    certified = cg.solve(task, tol=1e-5)
    assert certified.success
    assert certified.bound <= 0.26704035
    assert certified.fun == pytest.approx(0.2670403, abs=1e-5)
    errors = {
        name: cg.solve(task, name, max_iter=3000).fun - 0.2670403
        for name in ("hybrid-polyak", "hybrid-taylor", "composite-plain")
    }
    assert max(errors["hybrid-polyak"], errors["hybrid-taylor"]) < 0.03
    assert errors["composite-plain"] > 0.2
