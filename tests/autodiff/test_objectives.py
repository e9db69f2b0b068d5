"""Objectives and inner maps from PyTorch and JAX, against derivatives worked out by hand."""

import copy
from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import condgrad as cg
from condgrad import inner, objectives, outer, sets
from condgrad.inner._base import map_of

pytestmark = pytest.mark.xdist_group("autodiff")

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 5))
Y = np.sign(X[:, 0] - X[:, 1] + RNG.standard_normal(60))
W, V = RNG.standard_normal((2, 5))
MODEL, BALL = objectives.Logistic(X, Y), sets.L1Ball(2)


def logistic(fw, **options):
    rows = fw.array(X * Y[:, None])
    return fw.ours.objective(
        lambda w, at: fw.softplus(-rows[at] @ w).mean(),
        shape=5,
        convex=True,
        n_samples=60,
        **options,
    )


def test_derivatives_are_those_of_the_built_in_model(double):
    ours = logistic(double)
    chances = 1 / (1 + np.exp(X @ W))
    hessian = X.T * (chances * (1 - chances)) @ X / 60
    at = ours.evaluation_at(W)
    for _ in range(2):
        assert_allclose(ours.hessian_product(at, V), hessian @ V, rtol=1e-12)
    assert_allclose([at.value, ours.value(W)], MODEL.value(W), rtol=1e-13)
    assert_allclose(at.gradient, MODEL.gradient(W), rtol=1e-12)
    assert_allclose(copy.deepcopy(ours).gradient(W), at.gradient, rtol=1e-13)


@pytest.mark.parametrize("domain", [BALL, sets.L2Ball(1)])
def test_the_certified_optimum_is_reached(double, domain):
    best = cg.solve(cg.Problem(MODEL, domain), tol=1e-10)
    found = cg.solve(cg.Problem(logistic(double), domain), tol=1e-9)
    assert found.status == "converged"
    assert found.bound - 1e-14 <= best.fun <= found.fun + 1e-10 <= best.fun + 2e-9


def test_sampled_methods_take_the_steps_of_a_hand_written_sum(double):
    def part(at):
        return objectives.Logistic(np.r_[X[at], 0 * X[:2]], np.r_[Y[at], 1, -1])

    by_hand = objectives.FiniteSum(
        lambda w, at: MODEL.value(w),
        lambda w, at: part(at).gradient(w) * (len(at) + 2) / len(at),
        n_samples=60,
        shape=5,
    )
    ours = logistic(double)
    for method in "saga", "sfw-growing", "alfcg-mvr2":
        runs = [
            cg.solve(cg.Problem(f, sets.L2Ball(2)), method, max_iter=5) for f in (ours, by_hand)
        ]
        assert_allclose(runs[0].x, runs[1].x, atol=1e-7)


def test_complex_gradients_follow_our_convention(double):
    A, b = X[:8, :2] + 1j * X[:8, 2:4], X[:8, 4] + 1j * Y[:8]
    matrix, target, z, v = (
        double.array(A),
        double.array(b),
        W[:2] + 1j * W[2:4],
        V[:2] + 1j * V[2:4],
    )

    def fun(z):
        return (abs(matrix @ z - target) ** 2).sum() + (z * z).real.sum()

    ours = double.ours.objective(fun, shape=2, dtype=complex)
    assert_allclose(ours.gradient(z), 2 * A.conj().T @ (A @ z - b) + 2 * z.conj(), rtol=1e-12)
    product = ours.hessian_product(ours.evaluation_at(z), v)
    assert_allclose(product, 2 * A.conj().T @ A @ v + 2 * v.conj(), rtol=1e-12)
    assert cg.solve(cg.Problem(ours, sets.L2Ball(0.1))).success


def test_hessian_products_survive_a_function_without_them(double):
    slopes = double.array(W)
    linear = double.ours.objective(lambda w: slopes @ w, shape=5)
    assert not linear.hessian_product(linear.evaluation_at(V), W).any()
    cusp = double.ours.objective(lambda w: (abs(w) ** 1.5).sum(), shape=2)
    product = cusp.hessian_product(cusp.evaluation_at(np.array([0.0, 4.0])), np.array([0.0, 1.0]))
    assert_allclose(product, [0, 0.375], rtol=1e-6)


@pytest.mark.parametrize("is_stream", [False, True])
def test_an_expectation_gets_its_batches_as_the_frameworks_arrays(double, is_stream, tmp_path):
    def draw(rng, size):
        rows = rng.standard_normal((size, 5))
        return rows, rows @ W

    def fun(w, batch):
        assert not isinstance(batch[0], np.ndarray)
        return ((batch[0] @ w - batch[1]) ** 2).mean()

    def grad(w, batch):
        return 2 * (batch[0] @ w - batch[1]) @ batch[0] / len(batch[1])

    samples = list(zip(*draw(np.random.default_rng(1), 999), strict=True)) if is_stream else draw
    ours = double.ours.objective(fun, shape=5, samples=samples, check_size=64)
    by_hand = objectives.Expectation(lambda w, batch: 0.0, grad, samples, shape=5, check_size=64)
    saved = None if is_stream else tmp_path / "run"
    cg.solve(cg.Problem(ours, BALL), "heavy-ball", max_iter=4, checkpoint=saved)
    found = cg.solve(cg.Problem(ours, BALL), "heavy-ball", max_iter=9, checkpoint=saved)
    assert found.estimated
    assert_allclose(found.x, cg.solve(cg.Problem(by_hand, BALL), "heavy-ball", max_iter=9).x)


@pytest.mark.parametrize("size", [3, 9])  # by rows, and by columns
def test_an_inner_maps_derivatives(double, size):
    A, rows = X[:size], double.array(X)
    ours = double.ours.inner_map(
        lambda w, at: double.xp.exp(rows[:size] @ w) + 0 * at.sum(), shape=5, size=size, n_samples=4
    )
    engine, values = map_of(ours), np.exp(A @ W)
    assert_allclose(ours.value(W), values)
    assert_allclose(engine.at(W).jacobian(), values[:, None] * A)
    assert_allclose(engine.at(W).vjp(Y[:size]), Y[:size] * values @ A)
    assert_allclose(engine.jacobian_change(W, V, np.arange(4)), (values * (A @ V))[:, None] * A)


def test_an_affine_maps_jacobian_does_not_change(double):
    rows = double.array(X)
    ours = double.ours.inner_map(lambda w, at: rows[at].mean(0) * w, shape=5, size=5, n_samples=60)
    assert not map_of(ours).jacobian_change(W, V, np.arange(4)).any()


def test_a_composite_reaches_the_built_in_maps_optimum(double):
    rows, groups = double.array((X * Y[:, None]).reshape(3, 20, 5)), np.arange(60) // 20
    best = cg.solve(
        cg.Problem(objectives.Composite(outer.Max(), inner.GroupLosses(MODEL, groups)), BALL)
    )

    def losses(w, at=slice(None)):
        return double.softplus(-rows[:, at] @ w).mean(1)

    def problem(**source):
        ours = double.ours.inner_map(losses, shape=5, size=3, convex=True, **source)
        return cg.Problem(objectives.Composite(outer.Max(), ours), BALL)

    for found in cg.solve(problem()), cg.solve(problem(n_samples=20)):
        assert found.success
        assert found.bound <= best.fun
        assert found.fun == pytest.approx(best.fun, rel=2e-6)
    drawn = {"samples": lambda rng, size: rng.integers(20, size=size)}
    for source, method in ({"n_samples": 20}, "hybrid-storm"), (drawn, "hybrid-hessian"):
        rough = cg.solve(problem(**source), method, max_iter=40)
        assert losses(double.array(rough.x)).max() < best.fun + 0.1 < np.log(2)


def test_bad_functions_are_named(double):
    def solve(fun, **options):
        cg.solve(cg.Problem(double.ours.objective(fun, shape=5, **options), BALL))

    with pytest.raises(cg.OracleError, match=r"shape \(5,\) in place of one number"):
        solve(lambda w: w * w)
    for fun in lambda w: 1.0, lambda w: (1j * w).sum():
        with pytest.raises(cg.OracleError, match="must return a real floating-point"):
            solve(fun)
    with pytest.raises(ValueError, match="not both"):
        solve(sum, n_samples=3, samples=[1])
    with pytest.raises(TypeError, match="dtype must be"):
        solve(sum, dtype=int)
    with pytest.raises(ValueError, match=r"x has shape \(2,\)"):
        logistic(double).gradient([1, 2])


def test_what_is_particular_to_each_framework(single):
    if single.name == "jax":
        with pytest.raises(ValueError, match="jax_enable_x64"):
            single.ours.objective(sum, shape=5, dtype=np.float64)

        def branching(w):
            return (w * w).sum() if w[0] > 0 else w.sum()

        with pytest.raises(TypeError, match="jit=False"):
            single.ours.objective(branching, shape=2).gradient([1, 2])
        assert_allclose(
            single.ours.objective(branching, shape=2, jit=False).gradient([1, 2]), [2, 4]
        )
        return
    with pytest.raises(cg.OracleError, match="has no gradient"):
        single.ours.objective(lambda w: w.detach().sum(), shape=2).gradient([1, 2])
    rows = single.array(X, np.float32)
    with pytest.raises(RuntimeError, match="size mismatch"):
        single.ours.objective(lambda w: (rows @ w).sum(), shape=2).gradient([1, 2])
    with single.library.inference_mode():
        gradient = single.ours.objective(lambda w: (rows @ w).sum(), shape=5).gradient(W)
    assert_allclose(gradient, X.sum(axis=0), rtol=1e-5)


def test_steps_back_off_from_an_infinite_value(double):
    def fun(w):
        if w.min() <= 0.1:
            return np.inf if double.name == "torch" else w.sum() + np.inf
        return 10 * w[0] - double.xp.log(w - 0.1).sum()

    options = {"jit": False} if double.name == "jax" else {}
    ours = double.ours.objective(fun, shape=2, convex=True, **options)
    found = cg.solve(cg.Problem(ours, sets.Simplex()))
    assert found.success
    assert found.x[0] - 0.1 == pytest.approx(0.5 - 0.17**0.5, rel=1e-3)


def test_quotients_of_float32_values_are_not_lost_in_rounding(single):
    rows = single.array(X * Y[:, None], np.float32)
    ours = single.ours.objective(lambda w: single.softplus(-rows @ w).mean(), shape=5, convex=True)
    runs = [cg.solve(cg.Problem(f, sets.L2Ball(1)), "zoja", max_iter=9) for f in (ours, MODEL)]
    assert_allclose(runs[0].x, runs[1].x, atol=0.01)


Pair = namedtuple("Pair", ["row", "label"])
# How a row and its label are packed into a sample, and how a batch is unpacked.
PACKINGS = {
    "list": (lambda row, label: [row, label], tuple),
    "named": (Pair, lambda batch: (batch.row, batch.label)),
    "dict": (lambda row, label: {"x": row, "y": label}, lambda batch: (batch["x"], batch["y"])),
    "nested": (
        lambda row, label: ({"x": [row, label]}, "name"),
        lambda batch: batch[0]["x"],
    ),
    "array": (lambda row, label: np.r_[row, label], lambda batch: (batch[:, :5], batch[:, 5])),
}


@pytest.mark.parametrize("source", ["plain", None, 7])
@pytest.mark.parametrize("packing", PACKINGS)
def test_a_stream_keeps_the_containers_of_its_samples(double, packing, source):
    pack, unpack = PACKINGS[packing]
    samples = list(map(pack, X, Y))
    if source != "plain":
        samples = pytest.importorskip("torch").utils.data.DataLoader(samples, batch_size=source)

    def fun(w, batch):
        rows, labels = unpack(batch)
        return ((rows @ w - labels) ** 2).mean()

    def grad(w, batch):
        return 2 * (batch[0] @ w - batch[1]) @ batch[0] / len(batch[1])

    options = {"jit": False} if double.name == "jax" and packing == "nested" else {}
    ours = double.ours.objective(fun, shape=5, samples=samples, check_size=9, **options)
    by_hand = objectives.Expectation(lambda *_: 0.0, grad, zip(X, Y, strict=True), shape=5)
    method = cg.methods.get("heavy-ball", batch_size=9)
    assert_allclose(*(cg.solve(cg.Problem(each, BALL), method).x for each in (ours, by_hand)))


def test_jax_can_turn_compiling_off_itself():
    jax = pytest.importorskip("jax")
    size = cg.jax.objective(lambda x: x[0] if x[0] > 0 else -x[0], shape=1)
    with jax.disable_jit():
        assert size.gradient(np.array([-2.0])) == [-1]


def test_a_list_of_numbers_is_one_sample(double):
    mean = double.ours.objective(lambda w, rows: (rows @ w).mean(), shape=5, samples=X.tolist())
    assert_allclose(mean.gradient(W), X.mean(axis=0))


def test_a_function_may_write_to_its_arguments(double):
    rows, shift = double.array(X), double.array(W)

    def fun(w, batch):
        w -= shift
        batch *= 2
        return ((rows[batch // 2] @ w) ** 2).mean()

    kept = double.array(np.arange(60))
    for source in {"n_samples": 60}, {"samples": lambda rng, size: kept}:
        ours, x = double.ours.objective(fun, shape=5, **source), V.copy()
        for _ in range(2):
            assert_allclose(ours.gradient(x), X.T @ X @ (V - W) / 30)
        assert np.array_equal(x, V)
    assert kept.tolist() == list(range(60))


def test_a_function_may_fill_one_tensor_again():
    torch = pytest.importorskip("torch")
    total = torch.zeros((), dtype=torch.float64)
    ours = cg.torch.objective(lambda x: total.detach_().copy_(x @ x), shape=5)
    first, _ = ours.evaluation_at(W), ours.evaluation_at(V)
    assert_allclose([first.value, *first.gradient], [W @ W, *(2 * W)])


@pytest.mark.parametrize("name", ["huber_loss", "mse_loss", "smooth_l1_loss", "soft_margin_loss"])
def test_a_loss_whose_types_do_not_mix_gets_float32(name):
    torch = pytest.importorskip("torch")
    loss, target = getattr(torch.nn.functional, name), torch.tensor(V).float()
    x = torch.tensor(W, requires_grad=True)
    loss(x, target.double()).backward()
    ours = cg.torch.objective(lambda x: loss(x, target), shape=5)
    ours.value(V)
    assert_allclose(ours.gradient(W), x.grad, atol=1e-6)
    each = cg.torch.inner_map(lambda x: loss(x, target, reduction="none"), shape=5, size=5)
    assert_allclose(
        objectives.Composite(outer.Max(), each).value(W),
        max(map(float, map(loss, x.detach(), target.double()))),
        rtol=1e-5,
    )


@pytest.mark.parametrize("method", ["auto", "fw-armijo"])
def test_a_function_that_branches_may_return_pythons_infinity(double, method):
    def barrier(x):
        if x.min() <= 0 or x[0] <= 0.4:
            return float("inf")
        return -double.xp.log(double.cast(x - double.array([0.4, 0, 0]), "float32")).sum()

    options = {"jit": False} if double.name == "jax" else {}
    problem = cg.Problem(
        double.ours.objective(barrier, shape=3, convex=True, **options), sets.Simplex()
    )
    found = cg.solve(problem, method, x0=[0.8, 0.1, 0.1], tol=1e-3)
    assert found.bound <= -3 * np.log(0.2) <= found.fun + 1e-6 < found.bound + 0.01
    assert problem.structure.epsilon == np.finfo(np.float32).eps
