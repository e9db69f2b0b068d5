"""Every outer function on every set, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, special

import condgrad as cg
from condgrad import inner, objectives, outer, penalties
from condgrad._core.oracle import Oracle
from condgrad._plan import saddle_for
from tests.reference import LABELS, SETS, TARGETS, X, assert_inside, flat, minimum, minimum_over

SIZE = 6
CHANCES = np.array([3, 1, 0, 1, 2, 1]) / 8
GROUPS = np.arange(60) % SIZE


class SoftMax(outer.Outer):
    monotone = True

    def value(self, u):
        return special.logsumexp(u)

    def subgradient(self, u):
        return special.softmax(u)


def cvar(u, level, chances):
    threshold = cp.Variable()
    return threshold + chances @ cp.pos(u - threshold) / (1 - level)


def chi_square(u, divergence):
    threshold = cp.Variable()
    return threshold + np.sqrt((1 + divergence) / u.size) * cp.norm2(cp.pos(u - threshold))


# name: (the function, its expression in the values u and the variable x)
OUTERS = {
    "max": (outer.Max(), lambda u, x: cp.max(u)),
    "l1": (outer.Norm(1), lambda u, x: cp.norm1(u)),
    "l2": (outer.Norm(2), lambda u, x: cp.norm2(u)),
    "linf": (outer.Norm(np.inf), lambda u, x: cp.norm_inf(u)),
    "cvar": (outer.CVaR(0.55, weights=CHANCES), lambda u, x: cvar(u, 0.55, CHANCES)),
    "dro": (outer.ChiSquare(0.7), lambda u, x: chi_square(u, 0.7)),
    "lasso": (
        outer.Regularised(penalties.L1(0.1), outer.Max()),
        lambda u, x: cp.max(u) + 0.1 * cp.sum(cp.abs(x)),
    ),
    "ridge": (
        outer.Regularised(penalties.SquaredL2(2)),
        lambda u, x: cp.sum(u) + cp.sum_squares(x),
    ),
    "fairness": (outer.Fairness(0.8), lambda u, x: u[0] + 0.8 * cp.norm_inf(u[1:] - u[0])),
    "penalty": (outer.ExactPenalty(2, 0.4), lambda u, x: u[0] + 2 * cp.sum(cp.pos(u[1:] - 0.4))),
    "own": (SoftMax(), lambda u, x: cp.log_sum_exp(u)),
}


def assert_certifies(result, best, tol):
    assert result.status == "converged"
    assert result.bound - 2e-7 <= best <= result.fun + 2e-7
    assert result.fun - best <= tol * max(abs(best), 1) + 2e-7


@pytest.mark.parametrize("domain", SETS)
@pytest.mark.parametrize("name", OUTERS)
def test_the_oracle_on_every_set(name, domain, rng):
    (function, expression), (feasible, shape, _) = OUTERS[name], SETS[domain]
    A, saddle = rng.standard_normal((SIZE, 9)), None
    for _ in range(3):  # each starts from the last, as along a run
        A, b = A + 0.2 * rng.standard_normal((SIZE, 9)), rng.standard_normal(SIZE)
        task = cg.Problem(objectives.Composite(function, inner.Affine(A, b, shape=shape)), feasible)
        model, start = task.structure.objective_for_run(rng), np.asarray(task.domain.start(shape))
        saddle = saddle or saddle_for(Oracle(task, model, rng))
        saddle.solve(model, start, 1e-6, 5000)
        best = minimum_over(domain, lambda x, A=A, b=b: expression(A @ flat(x) + b, x))
        assert_inside(domain, saddle.x)
        assert saddle.fun == pytest.approx(task.objective.value(saddle.x))
        assert saddle.bound - 1e-6 <= best <= saddle.fun + 1e-6
        assert saddle.fun - saddle.bound <= 2e-5


def group_squares(x):
    residuals = X @ flat(x) - TARGETS
    return cp.hstack([cp.sum_squares(residuals[group == GROUPS]) / 20 for group in range(SIZE)])


@pytest.mark.parametrize("domain", SETS)
@pytest.mark.parametrize("name", [name for name in OUTERS if name != "fairness"])
def test_the_optimum_on_every_set(name, domain):
    (function, expression), (feasible, shape, _) = OUTERS[name], SETS[domain]
    losses = inner.GroupLosses(objectives.LeastSquares(X, TARGETS), GROUPS)
    if shape != (9,):
        vector, words = losses, {"size": SIZE, "convex": True, "nonnegative": True}
        losses = inner.Function(
            lambda x: vector.value(x.ravel()),
            lambda x: vector._map.at(x.ravel()).jacobian(),
            shape=shape,
            **words,
        )
    result = cg.solve(cg.Problem(objectives.Composite(function, losses), feasible), tol=1e-5)
    assert_inside(domain, result.x)
    assert_certifies(result, minimum_over(domain, lambda x: expression(group_squares(x), x)), 1e-5)


def test_fairness_of_curved_losses_claims_no_bound():
    task = cg.problems.worst_group(X, TARGETS, GROUPS, cg.sets.L1Ball(3), risk=outer.Fairness(2))
    result = cg.solve(task, tol=1e-5)
    plain = cg.solve(cg.Problem(objectives.LeastSquares(X, TARGETS), task.domain))
    assert (result.status, result.bound) == ("converged", None)
    assert task.objective.inner.value(plain.x)[0] == pytest.approx(plain.fun)
    assert result.fun < 0.9 * task.objective.value(plain.x)


@pytest.mark.parametrize("domain", ["l1", "l2"])
def test_worst_group_logistic_with_an_intercept(domain):
    x, offset = cp.Variable(9), cp.Variable()
    losses = cp.logistic(-cp.multiply(LABELS, (X + 3) @ x + offset))
    worst = cp.max(cp.hstack([cp.mean(losses[group == GROUPS]) for group in range(SIZE)]))
    task = cg.problems.worst_group(
        X + 3, LABELS, GROUPS, SETS[domain][0], "logistic", intercept=True
    )
    result = cg.solve(task)
    assert_certifies(result, minimum(worst, SETS[domain][2](x)), 1e-6)
    assert result.fun == pytest.approx(
        task.objective.inner.value(result.x, intercept=result.intercept).max()
    )
    assert task.objective.value(result.x) == pytest.approx(result.fun, abs=1e-6)


@pytest.mark.parametrize("name", ["max", "l1", "cvar", "dro"])
@pytest.mark.parametrize("domain", ["simplex", "l2", "hull"])
def test_many_rows(name, domain, rng):
    A, b = rng.standard_t(3, (4000, 9)), rng.standard_normal(4000)
    function, expression = OUTERS[name]
    if name == "cvar":
        function, expression = outer.CVaR(0.9), lambda u, x: cvar(u, 0.9, np.full(4000, 1 / 4000))
    result = cg.solve(
        cg.Problem(objectives.Composite(function, inner.Affine(A, b)), SETS[domain][0])
    )
    best = minimum_over(domain, lambda x: expression(A @ x + b, x))
    assert result.success
    assert result.fun == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("divergence", [0, 0.3, 2, 50])
def test_chi_square_with_ties(divergence):
    for u in ([1, 1, 0, -2], [3, 3, 3, 3], [5, 1, 1, 1]):
        q = cp.Variable(4, nonneg=True)
        near = cp.norm2(4 * q - 1) <= 2 * divergence**0.5
        assert outer.ChiSquare(divergence).value(u) == pytest.approx(
            -minimum(-q @ u, [cp.sum(q) == 1, near]), abs=1e-6
        )


def test_robust_completion(rng):
    truth = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 9))
    seen = rng.random(truth.shape) < 0.7
    noisy = truth + 20 * (rng.random(truth.shape) < 0.05)
    task = cg.problems.robust_completion(sparse.coo_array((noisy[seen], np.nonzero(seen))), 10)
    x = cp.Variable(truth.shape)
    best = minimum(cp.mean(cp.abs((x - noisy)[seen])), [cp.normNuc(x) <= 10])
    assert_certifies(cg.solve(task), best, 1e-3)
    stepped = cg.solve(task, "hybrid-taylor", max_iter=5)
    assert stepped.bound <= best <= stepped.fun <= 1.05 * best


def test_mismatches_are_refused():
    task = cg.problems.worst_group(X, TARGETS, GROUPS, cg.sets.L1Ball(1))
    with pytest.raises(ValueError, match=r"fw needs a smooth objective; 'composite-corrective'"):
        cg.solve(task, "fw")
    with pytest.raises(ValueError, match="level must be"):
        outer.CVaR(95)
    with pytest.raises(ValueError, match=r"groups has shape \(3,\)"):
        cg.problems.worst_group(X, TARGETS, [1, 2, 3], cg.sets.L1Ball(1))
    broken = inner.Function(
        lambda x: x / 0.5 if x[0] > 0.4 else x * np.nan, lambda x: np.eye(2), shape=2, size=2
    )
    with pytest.raises(cg.OracleError, match=r"inner map returned NaN.* iteration"):
        cg.solve(
            cg.Problem(
                objectives.Composite(outer.CVaR(0, weights=[1, 0]), broken), cg.sets.Simplex()
            )
        )
