import numpy as np
import pytest

import condgrad as cg
from tests.reference import PAIRS, TARGETS, X, assert_inside, optimum, problem

# The sublinear methods are held to what their rates give in a few hundred steps.
ACCURACY = {
    "corrective": 1e-6,
    "away": 3e-3,
    "pairwise": 3e-3,
    "blended-pairwise": 3e-3,
    "fw": 1e-2,
    "fw-armijo": 2e-2,
    "fw-backtracking": 2e-2,
    "fw-short": 2e-2,
    "fw-momentum": 2e-2,
    "sliding": 2e-2,
}


@pytest.mark.parametrize(("objective", "domain"), PAIRS)
def test_every_method_reaches_the_optimum(objective, domain):
    best = optimum(objective, domain)
    for name, accuracy in ({"auto": 1e-7} | ACCURACY).items():
        needs_constant = objective == "finite-sum" and name in ("fw-short", "sliding")
        method = cg.methods.get(name, lipschitz=2.5) if needs_constant else name
        result = cg.solve(problem(objective, domain), method, tol=accuracy, max_iter=1500)
        assert_inside(domain, result.x)
        assert -1e-7 <= result.fun - best <= accuracy * max(abs(best), 1) + 1e-7, name
        assert (result.history.fun - result.history.gap <= best + 1e-7).all(), name
        assert result.success or name not in ("auto", "corrective")


def gradient(x):
    return X.T @ (X @ x - TARGETS) / 60


def lmo(g):
    return -1.5 * np.sign(g) * (np.arange(9) == np.abs(g).argmax())


LIPSCHITZ = np.linalg.norm(X, 2) ** 2 / 60


def iterate(method, n_steps):
    return cg.solve(problem("squared", "l1"), method, max_iter=n_steps, tol=0).x


def test_open_loop_short_and_momentum_follow_their_formulas():
    plain, short, momentum = np.zeros((3, 9))
    average = gradient(momentum)
    for t in range(8):
        plain = plain + 2 / (t + 2) * (lmo(gradient(plain)) - plain)
        d = lmo(gradient(short)) - short
        short = short + min(-gradient(short) @ d / (LIPSCHITZ * d @ d), 1) * d
        average = 0.9 * average + 0.1 * gradient(momentum)
        momentum = momentum + 2 / (t + 2) * (lmo(average) - momentum)
    for name, expected in (("fw", plain), ("fw-short", short), ("fw-momentum", momentum)):
        np.testing.assert_allclose(iterate(name, 8), expected, atol=1e-8)


def test_exact_step_is_the_parabolas_minimum():
    x = np.zeros(9)
    for _ in range(5):
        d = lmo(gradient(x)) - x
        x = x + min(-gradient(x) @ d / np.mean((X @ d) ** 2), 1) * d
    np.testing.assert_allclose(iterate(cg.FrankWolfe(step=cg.steps.Exact()), 5), x, atol=1e-8)


@pytest.mark.parametrize("name", ["away", "pairwise", "blended-pairwise"])
@pytest.mark.parametrize("domain", ["l1", "simplex", "box", "hull"])
def test_active_set_methods_converge_linearly_on_polytopes(name, domain):
    assert cg.solve(problem("logistic", domain), name, tol=1e-10, max_iter=3000).success


def test_unknown_names_and_options_get_a_suggestion():
    with pytest.raises(ValueError, match="did you mean 'pairwise'"):
        cg.methods.get("parwise")
    with pytest.raises(TypeError, match="no option 'L'; its options are lazy, lipschitz"):
        cg.methods.get("fw-short", L=3)


def test_a_mismatch_names_what_is_missing_and_what_would_work():
    with pytest.raises(ValueError, match=r"needs a Lipschitz constant.*'\w+' would work"):
        cg.solve(problem("finite-sum", "l1"), "fw-short")
    with pytest.raises(ValueError, match=r"needs a smooth map.*'corrective' would work"):
        cg.solve(problem("squared", "hull"), "refined")
