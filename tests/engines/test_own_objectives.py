"""What "auto" does with an objective of which it has only gradients, or Hessian products."""

import collections

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, special

import condgrad as cg
from condgrad import objectives, penalties, sets
from condgrad._linalg.equilibration import equilibrated_diagonal
from condgrad._linalg.quadratic_program import minimise_quadratic
from condgrad._linalg.secant_model import SecantModel
from tests import reference
from tests.reference import SETS, TARGETS, X, minimum


def squares(A, b, shape=None, seen=None, products=False):
    seen = collections.Counter() if seen is None else seen

    def both(x):
        seen["calls"] += 1
        residuals = A @ x.ravel() - b
        return np.mean(residuals**2) / 2, (residuals @ A / len(b)).reshape(x.shape)

    def hessp(x, v):
        seen["products"] += 1
        return (A @ v.ravel() @ A / len(b)).reshape(x.shape)

    shape = shape or A.shape[1]
    return objectives.Function(
        both, True, shape=shape, convex=True, hessp=hessp if products else None
    )


def regression(n_rows, n_columns, decades, seed=0):
    rng = np.random.default_rng(seed)
    A, units = rng.normal(size=(n_rows, n_columns)), np.logspace(0, decades, n_columns)
    return A * units, A[:, :5] @ rng.normal(size=5) + rng.normal(size=n_rows), units


def assert_solves(task, best):
    result = cg.solve(task)
    assert result.status == "converged"
    assert result.bound <= best + 1e-8 * abs(best)
    assert result.fun == pytest.approx(best, rel=2e-6)
    return result


@pytest.mark.parametrize("name", SETS)
def test_hessian_products_reach_the_optimum_of_every_set(name):
    seen, (domain, shape, _) = collections.Counter(), SETS[name]
    task = cg.Problem(squares(X, TARGETS, shape, seen, products=True), domain)
    result = assert_solves(task, reference.optimum("finite-sum", name))
    reference.assert_inside(name, result.x)
    assert result.counts["hessian_products"] == seen["products"] > 0


def test_a_finite_sum_takes_products_and_pairs_too():
    def both(x, rows):
        residuals = X[rows] @ x - TARGETS[rows]
        return np.mean(residuals**2) / 2, residuals @ X[rows] / len(rows)

    def hessp(x, v, rows):
        return X[rows] @ v @ X[rows] / len(rows)

    objective = objectives.FiniteSum(both, True, n_samples=60, shape=9, convex=True, hessp=hessp)
    task, best = cg.Problem(objective, SETS["l1"][0]), reference.optimum("squared", "l1")
    assert assert_solves(task, best).counts["hessian_products"] > 0
    assert cg.solve(task, "saga", max_epochs=60).fun == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("name", ["l1", "l2", "group", "own"])
def test_a_function_that_returns_both_is_called_once_at_a_point(name):
    points, plain = [], squares(X, TARGETS)

    def both(x):
        points.append(x.tobytes())
        return plain.value(x), plain.gradient(x)

    cg.solve(cg.Problem(objectives.Function(both, True, shape=9), SETS[name][0]))
    assert len(points) <= len(set(points)) + 1


def test_a_pair_in_the_wrong_place_is_explained():
    pair = objectives.Function(lambda x: (x @ x, 2 * x), shape=2)
    with pytest.raises(cg.OracleError, match="give grad=True"):
        cg.solve(cg.Problem(pair, sets.Simplex()))
    with pytest.raises(cg.OracleError, match=r"must return \(value, gradient\)"):
        cg.solve(cg.Problem(objectives.Function(np.sum, True, shape=2), sets.Simplex()))
    with pytest.raises(TypeError, match="hessp must be a function, and needs grad"):
        objectives.Function(np.sum, shape=2, hessp=np.dot)


@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize(
    "domain",
    [
        sets.L1Ball(2),
        sets.Simplex(),
        sets.KSparsePolytope(0.3, 6),
        sets.CappedSimplex(0.1),
        sets.GroupL1Ball(1.5, np.arange(600) % 150),
    ],
    ids=lambda domain: type(domain).__name__,
)
def test_the_answer_has_the_exact_zeros_of_the_built_in_model(domain, products):
    A, b, _ = regression(100, 600, 0)
    twin = cg.solve(cg.Problem(objectives.LeastSquares(A, b), domain), tol=1e-10)
    result = assert_solves(cg.Problem(squares(A, b, products=products), domain), twin.fun)
    np.testing.assert_array_equal(result.x != 0, twin.x != 0)
    assert np.count_nonzero(result.x) < 100
    assert result.n_iter < 80


@pytest.mark.parametrize("penalty", [penalties.L1(0.2), penalties.SquaredL2(0.5)], ids=str)
@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize("name", ["box", "l1", "group"])
def test_a_penalty_enters_the_model(name, products, penalty):
    l1, l2 = penalty.strengths()
    best = reference.minimum_over(
        name,
        lambda x: (
            cp.sum_squares(X @ x - TARGETS) / 120 + l1 * cp.norm1(x) + l2 * cp.sum_squares(x) / 2
        ),
    )
    objective = squares(X, TARGETS, products=products)
    assert_solves(cg.Problem(objective, SETS[name][0], penalty=penalty), best)


UNSCALED = {
    "l2": (sets.L2Ball(0.5), lambda x: [cp.norm2(x) <= 0.5]),
    "l3": (sets.LpBall(0.5, 3), lambda x: [cp.pnorm(x, 3) <= 0.5]),
    "l1": (sets.L1Ball(0.5), lambda x: [cp.norm1(x) <= 0.5]),
    "group": (
        sets.GroupL1Ball(0.5, np.arange(24) % 6),
        lambda x: [sum(cp.norm2(x[k::6]) for k in range(6)) <= 0.5],
    ),
    "rows": (
        sets.Polytope(np.r_[np.eye(24), -np.eye(24)], np.full(48, 0.2)),
        lambda x: [cp.abs(x) <= 0.2],
    ),
    "own": (reference.Diamond(), lambda x: [cp.norm1(x) <= 1.5]),
}


@pytest.mark.parametrize("kind", ["model", "gradient", "products"])
@pytest.mark.parametrize("name", UNSCALED)
def test_variables_may_have_any_units(name, kind):
    (A, b, units), z = regression(70, 24, 4.5, seed=3), cp.Variable(24)
    domain, constraints = UNSCALED[name]
    best = minimum(cp.sum_squares(A / units @ z - b) / 140, constraints(z / units))
    own = squares(A, b, products=kind == "products")
    assert_solves(
        cg.Problem(objectives.LeastSquares(A, b) if kind == "model" else own, domain), best
    )


def test_a_nuclear_ball_with_unscaled_columns():
    A, b, units = regression(60, 12, 4, seed=1)
    y, z = b.argsort().argsort() // 20, cp.Variable((3, 12))
    scores = A / units @ z.T
    loss = cp.mean(cp.log_sum_exp(scores, axis=1) - scores[np.arange(60), y])
    best = minimum(loss, [cp.normNuc(z @ np.diag(1 / units)) <= 5])
    assert_solves(cg.Problem(objectives.Multinomial(A, y), sets.NuclearBall(5)), best)


@pytest.mark.parametrize("products", [False, True])
@pytest.mark.parametrize("domain", [sets.Box(-2, 2), sets.L1Ball(9), sets.L2Ball(4)], ids=str)
def test_a_nonconvex_function_reaches_its_minimum(domain, products):
    hessp = optimize.rosen_hess_prod if products else None
    objective = objectives.Function(optimize.rosen, optimize.rosen_der, shape=6, hessp=hessp)
    result = cg.solve(cg.Problem(objective, domain))
    assert (result.status, result.bound) == ("converged", None)
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_quadratic_program_over_any_rows(seed):
    rng = np.random.default_rng(seed)
    size, rank = 40, [40, 8, 0][seed % 3]
    B, c = rng.normal(size=(rank + 1, size)), rng.normal(size=size)
    A = rng.normal(size=(25, size)) * (rng.random((25, size)) < [1, 0.04][seed % 2])
    equations = np.repeat(rng.normal(size=(2, size)), 2, axis=0)  # each of them twice
    b, sides, upper = rng.random(25), 0.01 * equations.sum(axis=1), np.linspace(0.5, 1, size)
    units, x = 10 ** rng.uniform(-3, 3, size), cp.Variable(size)
    rows = [A @ x <= b + 0.1, equations @ x == sides, x >= -1, x <= upper]
    best = minimum(cp.sum_squares(B @ x) / 2 + c @ x, rows)
    polytope = sets.Polytope(
        A * units,
        b + 0.1,
        A_eq=equations * units,
        b_eq=sides,
        lower=-1 / units,
        upper=upper / units,
    )
    objective = objectives.Quadratic((B * units).T @ (B * units), c * units)
    result = assert_solves(cg.Problem(objective, polytope), best)
    assert polytope.contains(result.x)
    assert result.n_iter <= 4


def test_with_only_an_lmo_a_quadratic_is_solved_to_rounding():
    class Cube:
        def lmo(self, g):
            return -0.2 * np.sign(g)

    A, b, _ = regression(120, 50, 1)
    best = optimize.lsq_linear(A, b, (-0.2, 0.2), "bvls", tol=1e-15).cost / 120
    result = cg.solve(cg.Problem(squares(A, b), Cube()), tol=1e-11)
    assert (result.status, result.fun) == ("converged", pytest.approx(best, rel=1e-11))
    assert result.counts["lmo_calls"] < 120


def test_too_many_atoms_are_merged(monkeypatch):
    monkeypatch.setattr("condgrad._engines.atoms.Settings.most_atoms", 6)
    task = reference.problem("finite-sum", "hull")
    assert_solves(task, reference.optimum("finite-sum", "hull"))


def test_entries_that_no_atom_uses_are_exactly_zero():
    class Corners:
        def lmo(self, g):
            return np.eye(len(g))[g.argmin()]

    A, b, _ = regression(40, 60, 0)
    twin = cg.solve(cg.Problem(objectives.LeastSquares(A, b), sets.Simplex()), tol=1e-10)
    np.testing.assert_array_equal(
        cg.solve(cg.Problem(squares(A, b), Corners())).x != 0, twin.x != 0
    )


@pytest.mark.parametrize("n_pairs", [1, 4, 130])
def test_the_secant_model_is_the_bfgs_recursion(n_pairs):
    rng, model, pairs = np.random.default_rng(0), SecantModel(12), []
    hessian = np.cov(rng.normal(size=(12, 30)))
    for _ in range(n_pairs):
        step = rng.normal(size=12) * (np.arange(12) % 3 != rng.integers(3))
        pairs.append((step, hessian @ step))
        model.add(*pairs[-1])
    expected, chosen = np.diag(model.diagonal), np.array([0, 3, 4, 10])
    for s, y in pairs[-model.capacity :]:
        expected += np.outer(y, y) / (s @ y) - np.outer(expected @ s, expected @ s) / (
            s @ expected @ s
        )
    expected = expected[np.ix_(chosen, chosen)]
    np.testing.assert_allclose(model.block(chosen, formed=True), expected, atol=1e-7)
    operator = model.block(chosen, formed=False)
    np.testing.assert_allclose(operator.product(np.ones(4)), expected.sum(axis=1), atol=1e-7)
    np.testing.assert_allclose(operator.diagonal, expected.diagonal(), atol=1e-7)


def test_equilibration_finds_the_units():
    rng, units = np.random.default_rng(0), np.logspace(0, 5, 50)
    hessian = np.cov(rng.normal(size=(50, 200))) * np.outer(units, units)
    ratios = equilibrated_diagonal(hessian.dot, np.ones(50), 7, rng) / hessian.diagonal()
    assert ratios.max() < 10 * ratios.min()


def test_own_logistic_loss_takes_fewer_evaluations_than_lbfgsb():
    A, b, _ = regression(300, 400, 1)
    signs, seen = np.sign(b), collections.Counter()

    def both(x):
        seen["calls"] += 1
        margins = signs * (A @ x)
        return np.logaddexp(0, -margins).mean(), -signs * special.expit(-margins) @ A / 300

    result = cg.solve(cg.Problem(objectives.Function(both, True, shape=400), sets.L1Ball(2)))
    ours, penalty = seen["calls"], np.abs(both(result.x)[1]).max()

    def split(z):
        value, gradient = both(z[:400] - z[400:])
        return value + penalty * z.sum(), np.r_[gradient, -gradient] + penalty

    options = {"ftol": 1e-14, "gtol": 1e-7}
    peer = optimize.minimize(
        split, np.zeros(800), jac=True, bounds=[(0, None)] * 800, options=options
    )
    assert peer.fun == pytest.approx(result.fun + 2 * penalty, rel=1e-6)
    assert ours < peer.nfev


def test_a_separable_function_takes_many_newcomers_at_once():
    centre, ball = np.random.default_rng(0).normal(size=3000), sets.L1Ball(150)
    weights = np.exp(np.cos(np.arange(3000)))
    objective = objectives.Function(
        lambda x: (weights @ (x - centre) ** 2 / 2, weights * (x - centre)), True, shape=3000
    )
    result = cg.solve(cg.Problem(objective, ball))
    price = np.abs(objective.gradient(result.x)).max()
    expected = np.sign(centre) * np.maximum(np.abs(centre) - price / weights, 0)
    np.testing.assert_allclose(result.x, expected, atol=1e-3)
    assert result.n_iter < np.count_nonzero(result.x) / 2


@pytest.mark.parametrize("width", [10, 100])
def test_a_product_of_simplices_has_exact_zeros(width):
    centre = 2 * np.random.default_rng(0).normal(size=(6, width))
    domain = sets.Product([sets.Simplex()] * 6, [width] * 6)
    result = cg.solve(cg.Problem(reference.squared_distance(centre), domain), tol=1e-9)
    np.testing.assert_array_equal(result.x != 0, domain.project(centre) != 0)


def test_an_inaccurate_model_step_cannot_leave_the_set(monkeypatch):
    def short_of_the_budget(*arguments):
        return minimise_quadratic(*arguments) - 0.01

    monkeypatch.setattr("condgrad._engines.newton.model.minimise_quadratic", short_of_the_budget)
    solver = cg.Solver(reference.problem("finite-sum", "capped"))
    for _ in range(10):
        solver.step()
        reference.assert_inside("capped", solver.x)
