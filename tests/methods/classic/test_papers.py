"""Each stochastic method's first iterates, against the transcriptions."""

import numpy as np
import pytest

import condgrad as cg
from condgrad.methods._classic import frank_wolfe
from tests.methods import transcriptions as paper
from tests.methods.transcriptions import BATCH, PROBLEM, D, N
from tests.reference import problem

STEPS, SEED = 25, 3
FULL = ("exact", "sega", "jaguar", "zoja")


@pytest.fixture(params=["compiled", "general"], autouse=True)
def _both_paths(request, monkeypatch):
    if request.param == "general":
        monkeypatch.setattr(frank_wolfe, "is_compiled", lambda *_: False)


def assert_follows(expected, name, task=PROBLEM, **options):
    if not name.endswith((*FULL, "boosted", "alfcg")):
        options["batch_size"] = BATCH
    if name.startswith("boosted"):
        options["adaptive"] = False
    seen = []
    method = cg.methods.get(name, **options)
    cg.solve(task, method, tol=0, max_iter=STEPS, seed=SEED, callback=lambda at: seen.append(at.x))
    np.testing.assert_allclose(seen, expected, atol=1e-6 if "zoja" in name else 1e-10)


PLAIN = ["sfw", "sfw-growing", "median", "svrg", "l-svrg", "saga", "sag", "sarah", "spider"]
OFFSETS = {"heavy-ball": lambda t: 2 / (t + 9), "one-sample": lambda t: 1 / (t + 1)}


@pytest.mark.parametrize("name", [*PLAIN, *OFFSETS, *FULL[1:]])
def test_plain(name):
    expected = paper.plain(name, OFFSETS.get(name, lambda t: 2 / (t + 2)), STEPS, SEED)
    assert_follows(expected, name, **({"convexity": 1} if name == "one-sample" else {}))


def test_spider_restarts_from_a_batch():
    expected = paper.plain("spider-on-batches", lambda t: 2 / (t + 2), STEPS, SEED)
    assert_follows(expected, "spider", period=4, restart_size=20)


def test_one_sample_nonconvex():
    weight = lambda t: max(t, 1) ** (-2 / 3)  # noqa: E731
    expected = paper.plain("one-sample", lambda t: STEPS ** (-2 / 3), STEPS, SEED, weight)
    assert_follows(expected, "one-sample", convexity=0)


# The lesser of rho_1 and rho_2 in Table 2.
RATES = {
    "sag": BATCH / (2 * N),
    "saga": BATCH / (2 * N),
    "l-svrg": BATCH / N / 2,
    "sarah": 2 * BATCH / (N + 2 * BATCH),
    "sega": 1 / (2 * D),
    "jaguar": 1 / (2 * D),
    "zoja": 1 / (4 * D),
}


@pytest.mark.parametrize("name", RATES)
def test_boosted_any_time(name):
    expected = paper.boosted(name, lambda t: 2 / (t + 4 / RATES[name]), STEPS, SEED)
    assert_follows(expected, f"boosted-{name}")


def piecewise(t, d=2 / RATES["sarah"], rho=0.8):
    return 1 / (rho * d) if t <= STEPS // 2 else 2 / (rho * (2 * d + t - STEPS // 2))


@pytest.mark.parametrize(
    ("name", "options", "decay"),
    [
        ("exact", {}, lambda t: 2 / (t + 2)),
        ("exact", {"convexity": 0.4}, lambda t: 2 / (0.4 * (t + 2))),
        ("exact", {"convexity": 0}, lambda t: (t + 1) ** -0.5),
        ("exact", {"convexity": 0, "horizon": STEPS}, lambda t: (STEPS + 1) ** -0.5),
        ("sarah", {"convexity": 0.8, "horizon": "budget"}, piecewise),
        ("saga", {"horizon": STEPS}, lambda t: RATES["saga"] / 2),
        ("saga", {"convexity": 0}, lambda t: (t + 1) ** -0.5),
        ("saga", {"convexity": 0, "horizon": STEPS}, lambda t: STEPS**-0.5),
        ("heavy-ball", {}, lambda t: 2 / (t + 9)),
    ],
)
def test_boosted_schedules(name, options, decay):
    preset = "boosted" if name == "exact" else f"boosted-{name}"
    assert_follows(paper.boosted(name, decay, STEPS, SEED), preset, **options)


def test_boosted_heavy_ball_nonconvex():
    weight = lambda t: (t + 1) ** -0.5  # noqa: E731
    expected = paper.boosted("heavy-ball", lambda t: (t + 2) ** -0.75, STEPS, SEED, weight)
    assert_follows(expected, "boosted-heavy-ball", convexity=0)


@pytest.mark.parametrize("variant", ["", "-fs", "-mvr1", "-mvr2"])
@pytest.mark.parametrize("strength", [0, 0.05])
def test_alfcg(variant, strength):
    task = problem("logistic", "l1", penalty=cg.penalties.L1(strength) if strength else None)
    noise = {"noise": 2.0} if "mvr" in variant else {}
    expected = paper.alfcg(variant, 0.4, 2.0, strength, STEPS, SEED)
    assert_follows(expected, f"alfcg{variant}", task, curvature=0.4, **noise)
