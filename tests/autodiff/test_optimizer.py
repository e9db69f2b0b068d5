"""The optimiser against `solve`, and against PyTorch's conventions."""

import copy
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import condgrad as cg
from condgrad import objectives, sets, steps

torch = pytest.importorskip("torch")
from condgrad.torch import FrankWolfe  # noqa: E402

pytestmark = pytest.mark.xdist_group("autodiff")

METHODS = "heavy-ball", "one-sample", "alfcg-mvr1", "alfcg-mvr2", "boosted-heavy-ball"
RNG = np.random.default_rng(0)
X = RNG.standard_normal((80, 4))
T = np.tanh(X @ RNG.standard_normal((4, 3)))
BALL = sets.L2Ball(4)


def trainer(optimizer, loss):
    """Return a function that takes a step on a batch."""

    def step(*batch):
        def closure():
            optimizer.zero_grad(set_to_none=False)
            (value := loss(*batch)).backward()
            return value

        return optimizer.step(closure)

    return step


def network(dtype=torch.float32, dropout=0.0):
    torch.manual_seed(0)
    layers = (
        torch.nn.Linear(4, 8),
        torch.nn.Dropout(dropout),
        torch.nn.Tanh(),
        torch.nn.Linear(8, 3),
    )
    return torch.nn.Sequential(*layers).to(dtype)


def train(net, optimizer, n_steps=1):
    inputs, targets = (net[0].weight.new_tensor(each) for each in (X, T))
    step = trainer(optimizer, lambda: (net(inputs) - targets).square().mean())
    return [step() for _ in range(n_steps)]


def flat(parameters):
    return torch.cat([each.detach().flatten() for each in parameters]).double().numpy()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("heavy-ball", {}),
        ("boosted-heavy-ball", {"min_gain": 0.01}),
        ("heavy-ball", {"convexity": 0}),
        ("heavy-ball", {"step": steps.OpenLoop(0.1), "weight": 0.3}),
        ("one-sample", {"convexity": 1}),
        ("one-sample", {"horizon": 30}),
        ("alfcg-mvr1", {}),
        ("alfcg-mvr1", {"curvature": 0.5, "noise": 2}),
        ("alfcg-mvr2", {}),
        ("alfcg-mvr2", {"curvature": 0.5}),
        ("boosted-heavy-ball", {"convexity": 0}),
        ("boosted-heavy-ball", {"convexity": 1, "max_rounds": 3}),
    ],
)
def test_the_iterates_are_those_of_solve(method, options):
    seen = []
    is_by_default = not (method.startswith("alfcg") or options.keys() - {"min_gain"})
    start = 0.0 if is_by_default else 0.1  # only from zero are the default schedules the solver's

    def gradient(x, at):
        fitted = np.tanh(X[at] @ x[:12].reshape(4, 3) + x[12:])
        slopes = 2 * (fitted - T[at]) * (1 - fitted**2) / fitted.size
        return np.r_[(X[at].T @ slopes).ravel(), slopes.sum(axis=0)]

    # The solver's probe draws a batch of its own. The optimiser's reads the first step's.
    is_probed = method.startswith("alfcg") and not options
    script = [np.random.default_rng(t).integers(80, size=9) for t in range(30)]
    draws = iter([np.arange(80), *script[:is_probed], *script])
    stream = objectives.Expectation(
        lambda x, at: 0.0, gradient, lambda rng, size: next(draws), shape=15, convex=False
    )
    factors = sets.NuclearBall(3), sets.L1Ball(0.5)
    problem = cg.Problem(stream, sets.Product(factors, [(4, 3), 3]))
    chosen = cg.methods.get(method, **options)
    cg.solve(
        problem, chosen, x0=np.full(15, start), max_iter=30, callback=lambda at: seen.append(at.x)
    )

    weights = [
        torch.full(s, start, dtype=torch.float64, requires_grad=True) for s in [(4, 3), (3,)]
    ]
    groups = [{"params": [weights[0]]}, {"params": [weights[1]], "domain": factors[1]}]
    inputs, targets = torch.tensor(X), torch.tensor(T)
    step = trainer(
        FrankWolfe(groups, factors[0], method=method, **options),
        lambda at: ((inputs[at] @ weights[0] + weights[1]).tanh() - targets[at]).square().mean(),
    )
    for batch, expected in zip(script, seen[1:], strict=True):
        step(batch)
        assert_allclose(flat(weights), expected, atol=1e-7)


BALLS = [
    sets.L1Ball(2),
    sets.L2Ball(2),
    *(sets.LpBall(2, p) for p in (1, 1.01, 3, np.inf)),
    sets.MaxNormBall(2),
    sets.KSparsePolytope(2, 5),
    sets.KSparsePolytope(2, 99),
    sets.ColumnL1Ball(2),
    sets.NuclearBall(2),
    sets.SpectralBall(2),
]
REAL_SETS = [sets.GroupL1Ball(2, [0, 1, 1, 2]), sets.Box([-1, -2, 0, -1], 3)]


def vertex(domain, gradient):
    """Take one whole step from a point of the set."""
    x = torch.zeros_like(gradient, requires_grad=True)
    optimizer = FrankWolfe([x], domain, step=1.0, weight=1.0)
    x.grad = gradient
    optimizer.step()
    return x.detach()


@pytest.mark.parametrize("domain", BALLS + REAL_SETS, ids=repr)
def test_the_oracles_agree_with_the_sets_own(domain, rng):
    real, imaginary = rng.standard_normal((2, 6, 4))
    for g in [real, real[:3]] + [real + 1j * imaginary] * (domain in BALLS):
        expected = np.asarray(domain.lmo(g))
        assert_allclose(vertex(domain, torch.tensor(g)), expected, atol=1e-10)
        narrow = torch.tensor(g).to(torch.complex64 if np.iscomplexobj(g) else torch.float32)
        for scale in 1e-12, 1e12:
            assert_allclose(vertex(domain, scale * narrow), expected, atol=1e-3)
        for scale in 0.0, 1e-22, 1e-40, 1e30:
            assert domain.violation(vertex(domain, scale * narrow).numpy()) < 1e-5
    assert vertex(domain, torch.empty(6, 4, device="meta")).is_meta


def test_large_tensors_keep_their_accuracy(rng):
    g = rng.standard_normal((300, 1001))
    found = vertex(sets.NuclearBall(1), torch.tensor(g, dtype=torch.float32)).double().numpy()
    assert np.linalg.norm(found, "nuc") == pytest.approx(1, abs=1e-4)
    assert -np.vdot(found, g) > 0.95 * np.linalg.norm(g, 2)
    assert vertex(sets.L2Ball(1), torch.rand(3_000_001)).double().norm() == pytest.approx(
        1, abs=1e-6
    )
    assert vertex(sets.NuclearBall(1), torch.empty(g.shape, device="meta")).is_meta


def test_other_sets_go_through_their_own_lmo(rng):
    class Halved(sets.L2Ball):
        def lmo(self, g):
            return super().lmo(g) / 2

    g = rng.standard_normal((3, 3))
    assert_allclose(vertex(Halved(2), torch.tensor(g)), -g / np.linalg.norm(g))
    for domain in sets.Simplex(), sets.Birkhoff(), sets.Spectrahedron():
        with pytest.warns(UserWarning, match="lay outside"):
            assert_allclose(vertex(domain, torch.tensor(g)), np.asarray(domain.lmo(g)), atol=1e-12)


@pytest.mark.parametrize("shape", [(), (5,), (4, 3, 2, 2)])
def test_a_ball_of_matrices_takes_any_tensor(shape, rng):
    g = rng.standard_normal(shape)
    expected = sets.NuclearBall(2).lmo(g.reshape(shape[0] if shape else 1, -1))
    assert_allclose(
        vertex(sets.NuclearBall(2), torch.tensor(g)), np.reshape(np.array(expected), shape)
    )


@pytest.mark.parametrize(
    ("method", "domain"),
    [*((name, sets.L2Ball(1000)) for name in METHODS), (METHODS[0], BALL), (METHODS[3], None)],
    ids=repr,
)
def test_the_defaults_train_a_network(method, domain):
    net = network()
    losses = train(net, FrankWolfe(net.parameters(), domain, method=method), 100)
    assert losses[-1] < losses[0] / 5
    assert domain is None or all(
        each.norm() <= domain.radius * (1 + 1e-6) for each in net.parameters()
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_resumed_run_ends_on_the_same_bits(method, dtype):
    def start():
        net = network(dtype)
        groups = [{"params": net[0].parameters()}, {"params": net[3].parameters(), "domain": None}]
        return net, FrankWolfe(groups, sets.MaxNormBall(0.6), method=method)

    net, optimizer = start()
    train(net, optimizer, 5)
    torch.save([net.state_dict(), optimizer.state_dict()], file := io.BytesIO())
    twin, resumed = start()
    saved = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    twin.load_state_dict(saved[0])
    resumed.load_state_dict(saved[1])
    runs = (net, optimizer), (twin, resumed), copy.deepcopy((net, optimizer))
    for run in runs:
        train(*run, 5)
        assert np.array_equal(flat(run[0].parameters()), flat(net.parameters()))
    with pytest.raises(ValueError, match="another optimiser"):
        resumed.load_state_dict(torch.optim.Adam(net.parameters()).state_dict())


@pytest.mark.parametrize("method", ["one-sample", "alfcg-mvr2"])
def test_both_gradients_see_the_same_dropout(method):
    net, masks = network(dropout=0.5), []
    net[1].register_forward_hook(lambda layer, given, result: masks.append(result == 0))
    train(net, FrankWolfe(net.parameters(), BALL, method=method), 3)
    seen, masks = masks[-4:], []
    net.load_state_dict(network().state_dict())  # which seeds the generator as before
    for _ in range(3):
        net(torch.ones(80, 4))
    assert torch.equal(torch.stack(seen), torch.stack([masks[1], masks[1], masks[2], masks[2]]))


def test_a_step_that_fails_changes_nothing():
    net = network()
    optimizer = FrankWolfe(net.named_parameters(), BALL, method="one-sample")
    train(net, optimizer, 2)
    twin = copy.deepcopy((net, optimizer))
    with pytest.raises(ValueError, match=r"step\(closure\)"):
        optimizer.step()
    with pytest.raises(ZeroDivisionError):
        optimizer.step(lambda: 1 / 0)
    with pytest.raises(cg.OracleError, match=r"3\.bias contains NaN"):
        trainer(optimizer, lambda: net[0].weight.sum() + net[3].bias.sum() * torch.nan)()
    assert train(net, optimizer, 3) == train(*twin, 3)


def test_schedulers_and_groups_scale_the_step():
    x, y = (torch.zeros(1, dtype=torch.float64, requires_grad=True) for _ in range(2))
    optimizer = FrankWolfe([{"params": [x]}, {"params": [y], "step": 0.2, "lr": 2}], BALL, step=0.5)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
    for _ in range(2):
        trainer(optimizer, lambda: -(x + y).sum())()
        scheduler.step()
    assert_allclose(flat([x, y]), [4 * (1 - 0.5 * 0.75), 4 * (1 - 0.6 * 0.8)])


@pytest.mark.parametrize("method", METHODS)
def test_parameters_without_a_gradient_stay(method):
    net, frozen = network(), torch.full((3,), 99.0)
    unused, empty = torch.ones(2, requires_grad=True), torch.ones(0, requires_grad=True)
    table = torch.nn.Embedding.from_pretrained(torch.zeros(3, 2), freeze=False, sparse=True)
    optimizer = FrankWolfe([unused, frozen, empty, *net.parameters()], BALL, method=method)
    optimizer.add_param_group({"params": table.parameters()})
    train(net, optimizer, 2)
    optimizer.zero_grad()
    before = flat([frozen, unused, *net.parameters()])
    for _ in range(2):
        trainer(optimizer, lambda: table(torch.tensor([1])).sum())()
    assert np.array_equal(flat([frozen, unused, *net.parameters()]), before)
    assert before[:5].tolist() == [99, 99, 99, 1, 1]
    assert table.weight.sign().tolist() == [[0, 0], [-1, -1], [0, 0]]


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_steps_below_the_precision_add_up(dtype):
    x = torch.ones(2, dtype=dtype, requires_grad=True)
    step = trainer(FrankWolfe([x], sets.MaxNormBall(2), step=2e-4), lambda: -x.sum())
    for t in range(200):
        if t == 100:
            x.data[1] = 0  # as pruning does
        step()
    assert_allclose(flat([x]), [2 - 0.9998**200, 2 - 2 * 0.9998**100], rtol=5e-3)


def test_a_start_outside_is_brought_in():
    x = torch.tensor([3.0, -1.0], requires_grad=True)
    with pytest.warns(UserWarning, match="parameter 0 of group 0 lay outside L1Ball"):
        optimizer = FrankWolfe([x], sets.L1Ball(2))
    assert x.tolist() == [1.5, -0.5]
    optimizer.step()
    optimizer.param_groups[0]["domain"] = sets.Box(0, 1)
    with pytest.warns(UserWarning, match="projected"):
        optimizer.step()
    assert x.tolist() == [1, 0]


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_step_reads_nothing_back_from_the_device(method):
    net = network().to("meta")
    groups = [{"params": net[0].parameters()}, {"params": net[3].parameters(), "domain": None}]
    optimizer = FrankWolfe(groups, sets.NuclearBall(3), method=method)
    train(net, optimizer, 3)
    assert [state["step"] for state in optimizer.state.values()] == [3] * 4


def test_alfcg_needs_no_closure_with_plain_momentum():
    x = torch.ones(3, requires_grad=True)
    optimizer = FrankWolfe([x], BALL, method="alfcg-mvr1")
    path = []
    for _ in range(30):
        x.grad = x.detach() - 2
        optimizer.step()
        path.append(x[0].item())
    assert path[0] == pytest.approx(1.1)  # a tenth of the norm
    assert (np.diff([*path, 2]) > 0).all()


@pytest.mark.parametrize(
    ("group", "options", "message"),
    [
        ({}, {"method": "saga"}, "method must be one of"),
        ({}, {"batch_size": 3}, "no option 'batch_size'"),
        ({}, {"lr": -1}, "lr must not be negative"),
        ({}, {"step": steps.Armijo()}, "step must be a number"),
        ({"method": "one-sample"}, {}, "whole optimiser"),
        ({"weight": 0.5}, {"method": "alfcg-mvr1"}, "no option 'weight'"),
        ({"domain": 20}, {}, "a set is an object with an lmo"),
        ({"domain": sets.Birkhoff()}, {}, "parameter 0 of group 0 does not fit"),
    ],
)
def test_bad_settings_are_named(group, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        FrankWolfe([{"params": [torch.zeros(3, requires_grad=True)], **group}], BALL, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("domain", [*BALLS, *REAL_SETS, None], ids=repr)
def test_a_padding_row_stays(domain, method):
    is_box = isinstance(domain, sets.Box | sets.MaxNormBall) or domain in (BALLS[5], BALLS[8])
    start = torch.full((3, 4), 0.01)
    start[1] *= is_box or domain is None  # in a ball any other value decays with the rest
    table = torch.nn.Embedding.from_pretrained(start.clone(), freeze=False, padding_idx=1)
    optimizer = FrankWolfe(table.parameters(), domain, method=method)
    step = trainer(optimizer, lambda: (table(torch.arange(3)) - torch.eye(3, 4)).square().sum())
    assert step() > [step() for _ in range(4)][-1]
    assert torch.equal(table.weight[1], start[1])


class Sphere:
    def lmo(self, g):
        return -g / np.linalg.norm(g)


@pytest.mark.parametrize("method", METHODS)
def test_a_tensor_whose_gradient_is_zero_stays(method):
    domains = [*BALLS, *REAL_SETS, sets.Simplex(), sets.Spectrahedron(), Sphere(), None]
    idle, busy = [(torch.eye(4) / 4).requires_grad_() for _ in domains], torch.ones(2)
    groups = [{"params": [x], "domain": domain} for x, domain in zip(idle, domains, strict=True)]
    optimizer = FrankWolfe([*groups, {"params": [busy.requires_grad_()]}], BALL, method=method)
    for _ in range(3):
        trainer(optimizer, lambda: busy.square().sum() + 0 * sum(idle).sum())()
    assert busy.max() < 1
    assert all(torch.equal(x, torch.eye(4) / 4) for x in idle)


@pytest.mark.parametrize("method", METHODS)
def test_a_closure_may_add_the_last_part_of_a_batch(method):
    def trained(n_parts):
        w = torch.full((4,), 0.1, dtype=torch.float64, requires_grad=True)
        optimizer = FrankWolfe([w], BALL, method=method)
        parts = torch.tensor(X).chunk(n_parts)

        def add(rows):
            ((rows @ (w - 0.5)).square().mean() / n_parts).backward()

        for _ in range(150):
            optimizer.zero_grad(set_to_none=False)
            for rows in parts[1:]:
                add(rows)
            optimizer.step(lambda: add(parts[0]))
        return (w - 0.5).norm().item()

    assert trained(4) < max(2 * trained(1), 0.05)


def test_hooks_see_and_decide_the_whole_state():
    x, y = (torch.ones(3, dtype=torch.bfloat16, requires_grad=True) for _ in range(2))
    saving, loading = FrankWolfe([x, y], BALL), FrankWolfe([y, x], BALL)
    trainer(saving, lambda: (x / 3 - y / 7).sum())()
    saving.register_state_dict_post_hook(lambda _, state: {"wrapped": copy.deepcopy(state)})
    saved, seen = saving.state_dict(), []
    assert "domain" not in saved["wrapped"]["param_groups"][0]
    saved["wrapped"]["param_groups"][0]["params"].reverse()
    loading.register_load_state_dict_pre_hook(lambda _, state: state["wrapped"])
    loading.register_load_state_dict_post_hook(
        lambda ours: seen.append((ours.param_groups[0]["domain"], ours.state[x]["master"].dtype))
    )
    loading.load_state_dict(saved)
    assert seen == [(BALL, torch.float32)]
    for twin in loading, pickle.loads(pickle.dumps(loading)):
        states = [twin.state[each] for each in twin.param_groups[0]["params"]]
        torch.testing.assert_close(states, [saving.state[y], saving.state[x]], rtol=0, atol=0)


def test_a_group_that_comes_late_keeps_its_random_start():
    first, late = torch.zeros(3, requires_grad=True), torch.ones(3, requires_grad=True)
    optimizer = FrankWolfe([first], BALL)
    step = trainer(optimizer, lambda: (first + late).sum())
    step()
    optimizer.add_param_group({"params": [late]})
    step()
    assert late.tolist() == pytest.approx([1 - 1.5 / 50] * 3)


def test_a_set_that_is_changed_in_place_is_followed():
    x, ball = torch.zeros(1, requires_grad=True), sets.L1Ball(1)
    step = trainer(FrankWolfe([x], ball, step=1.0), lambda: -x.sum())
    step()
    ball.radius = 3.0
    step()
    assert x.item() == 3
