"""Parts written with public names alone take the same routes as their built-in twins."""

import numpy as np
import pytest
from scipy import sparse, special

import condgrad as cg
from condgrad import objectives, protocols, sets
from tests.reference import CENTRE, LABELS, X, problem, squared_distance


class OwnLogistic(objectives.Objective):
    convex = True

    def __init__(self, rows, signs):
        self.rows, self.shape, self.n_samples = rows * signs[:, None], rows.shape[1:], len(rows)

    def value(self, x):
        return np.logaddexp(0, -self.rows @ x).mean()

    def gradient(self, x):
        return self.batch_gradient(x, slice(None))

    def batch_gradient(self, x, batch):
        rows = self.rows[batch]
        return -special.expit(-rows @ x) @ rows / len(rows)

    def hessian_block(self, at, coordinates, damping, max_products):
        chances, columns = special.expit(self.rows @ at.x), self.rows[:, coordinates]
        return columns.T * (chances * (1 - chances) / len(columns)) @ columns

    def lipschitz_constant(self):
        return np.linalg.norm(self.rows, 2) ** 2 / 4 / len(self.rows)


class OwnL1Ball:
    def __init__(self, radius):
        self.radius = radius

    def lmo(self, g):
        at = np.abs(g).argmax()
        return sparse.coo_array(([-self.radius * np.sign(g[at])], ([at],)), g.shape)

    def start(self, shape):
        return np.zeros(shape)

    def standard_form(self, shape):
        reach = np.full(shape, self.radius)
        return protocols.BudgetBox(-reach, reach, self.radius)


class OwnL2Ball(sets.ConvexSet):
    def lmo(self, g):
        return -g / np.linalg.norm(g)

    def project(self, x):
        return x / max(np.linalg.norm(x), 1)

    def parametrise(self, x, gradient):
        return Hemisphere(x)


class Hemisphere(protocols.Parametrisation):
    def __init__(self, x):
        self.start = np.append(x, np.sqrt(max(1 - x @ x, 1e-10)))

    def point(self, z):
        return z[:-1] / np.linalg.norm(z)

    def pull_back(self, z, x, gradient):
        return (np.append(gradient, 0) - gradient @ x * z / np.linalg.norm(z)) / np.linalg.norm(z)


class OwnSpectrahedron(sets.ConvexSet):
    def lmo(self, g):
        vector = np.linalg.eigh(g + g.T)[1][:, :1]
        return cg.LowRank(vector, vector)

    def standard_form(self, shape):
        return protocols.SemidefiniteForm(1.0)


class OwnLinear(objectives.Objective):
    convex = True

    def __init__(self, cost):
        self.cost, self.shape = cost, cost.shape

    def value(self, x):
        return self.cost.multiply(np.asarray(x)).sum()

    def gradient(self, x):
        return self.cost.toarray()

    def linear_coefficients(self):
        return self.cost


def route(task, method="auto"):
    return type(cg.Solver(task, method).state)


@pytest.mark.parametrize("own_set", [False, True])
def test_newton_steps_on_a_working_set(own_set):
    built_in = problem("logistic", "l1")
    twin = cg.Problem(OwnLogistic(X, LABELS), OwnL1Ball(1.5) if own_set else built_in.domain)
    expected, result = cg.solve(built_in), cg.solve(twin)
    assert route(twin) is route(built_in)
    assert (result.n_iter, result.counts) == (expected.n_iter, expected.counts)
    assert result.counts["hessian_products"] > 0
    np.testing.assert_allclose(result.x, expected.x, atol=1e-9)


@pytest.mark.parametrize("method", ["saga", "svrg", "fw-short", "away", "boosted"])
def test_named_methods_take_the_same_steps(method):
    twin = cg.Problem(OwnLogistic(X, LABELS), OwnL1Ball(1.5))
    found = (
        cg.solve(task, method, tol=0, max_iter=30) for task in (twin, problem("logistic", "l1"))
    )
    np.testing.assert_allclose(*(result.x for result in found), atol=1e-8)


def test_the_compiled_loop_serves_an_own_set_but_no_overridden_formula():
    class Halved(sets.L1Ball):
        def lmo(self, g):
            return np.asarray(super().lmo(g)) / 2

    built_in = problem("logistic", "l1")
    assert route(cg.Problem(built_in.objective, OwnL1Ball(1.5)), "sag") is route(built_in, "sag")
    halved = cg.Problem(built_in.objective, Halved(1.5))
    assert route(halved, "sag") is not route(built_in, "sag")
    assert np.abs(cg.solve(halved, "sag", max_iter=50).x).sum() <= 0.75 + 1e-12


@pytest.mark.parametrize("penalty", [None, cg.penalties.SquaredL2(0.1)])
def test_a_parametrised_set_is_refined(penalty, tmp_path):
    twin, built_in = (
        cg.Problem(objectives.Logistic(X, LABELS), ball, penalty=penalty)
        for ball in (OwnL2Ball(), sets.L2Ball(1))
    )
    cg.solve(twin, max_iter=4, checkpoint=tmp_path / "run")
    result = cg.solve(twin, checkpoint=tmp_path / "run")
    assert (result.status, result.method) == ("converged", "refined")
    assert result.fun == pytest.approx(cg.solve(built_in).fun, rel=2e-6)
    np.testing.assert_array_equal(result.x, cg.solve(twin).x)


def test_an_own_semidefinite_program_is_held_in_factors(rng):
    n = 220
    cost = sparse.random_array((n, n), density=0.01, format="csr", rng=rng)
    diagonal = sparse.csr_array((np.ones(n), np.arange(n) * (n + 1), np.arange(n + 1)), (n, n * n))
    rows = cg.constraints.Linear(diagonal, equals=1 / n)
    result = cg.solve(cg.Problem(OwnLinear(cost), OwnSpectrahedron(), constraints=rows))
    expected = cg.solve(cg.Problem(objectives.Linear(cost), sets.Spectrahedron(), constraints=rows))
    assert isinstance(result.x, cg.LowRank)
    assert (result.status, result.fun) == ("converged", expected.fun)


def test_an_evaluation_of_ones_own_is_called_once_a_point_and_checked():
    class Fused(objectives.Objective):
        shape, calls, value, gradient = (9,), 0, None, None

        def evaluation_at(self, x):
            self.calls += 1
            at = protocols.Evaluation(self, x)
            at.value, at.gradient = (x - CENTRE) @ (x - CENTRE), 2 * (x - CENTRE)
            at.gradient[0] = np.nan if self.calls > 20 else at.gradient[0]
            return at

    task = cg.Problem(Fused(), sets.L1Ball(1))
    assert cg.solve(task, "fw", tol=0, max_iter=10).counts["sample_gradients"] == 11
    assert task.objective.calls == 11
    with pytest.raises(cg.OracleError, match="gradient returned NaN"):
        cg.solve(task, "fw", tol=0)


def test_an_own_stream():
    class Noisy(objectives.Objective):
        shape, n_samples = (9,), None
        value, gradient = (
            getattr(squared_distance(CENTRE), name) for name in ("value", "gradient")
        )

        def draw_samples(self, rng, size, x):
            return CENTRE + rng.normal(size=(size, 9))

        def batch_gradient(self, x, batch):
            return x - batch.mean(axis=0)

    result = cg.solve(cg.Problem(Noisy(), sets.L2Ball(1)), max_iter=300)
    assert (result.method, result.estimated) == ("one-sample", True)
    np.testing.assert_allclose(result.x, CENTRE / np.linalg.norm(CENTRE), atol=0.02)


class Permutation:
    def __init__(self, order):
        self.order, self.shape = order, (len(order), len(order))

    def flat_entries(self):
        return np.arange(len(self.order)) * len(self.order) + self.order, np.ones(len(self.order))


ANSWERS = {
    "csr": sparse.csr_array,
    "matrix": sparse.coo_matrix,
    "own": lambda vertex: Permutation(vertex.argmax(axis=1)),
}


@pytest.mark.parametrize("method", ["auto", "fw", "pairwise", "boosted"])
@pytest.mark.parametrize("form", ANSWERS)
def test_an_lmo_may_answer_in_any_sparse_form(form, method):
    class Assignments:
        start = sets.Birkhoff().start

        def lmo(self, g):
            return ANSWERS[form](np.asarray(sets.Birkhoff().lmo(g)))

    objective = squared_distance(CENTRE.reshape(3, 3))
    own, built_in, within = (
        cg.solve(cg.Problem(objective, domain), method, tol=0, max_iter=20).x
        for domain in (Assignments(), sets.Birkhoff(), sets.Product([Assignments()], [(3, 3)]))
    )
    np.testing.assert_array_equal(own, built_in)
    np.testing.assert_allclose(within, built_in, atol=1e-12)


@pytest.mark.parametrize("method", ["pairwise", "corrective"])
def test_an_active_set_holds_outer_products_as_their_factors(method, rng, tmp_path):
    class Dense:
        start = sets.NuclearBall(9).start

        def lmo(self, g):
            return np.asarray(sets.NuclearBall(9).lmo(g))

    objective, path = squared_distance(rng.normal(size=(60, 50))), tmp_path / "run"
    factored = cg.Problem(objective, sets.NuclearBall(9))
    cg.solve(factored, method, tol=0, max_iter=5, checkpoint=path)
    resumed = cg.solve(factored, method, tol=0, max_iter=12, checkpoint=path)
    np.testing.assert_array_equal(resumed.x, cg.solve(factored, method, tol=0, max_iter=12).x)
    plain = cg.solve(cg.Problem(objective, Dense()), method, tol=0, max_iter=12)
    np.testing.assert_allclose(resumed.x, plain.x, atol=1e-7)
    solver = cg.Solver(factored, "pairwise")
    solver.step(12)
    assert solver.state.direction.save_state()["atoms"]["rows"].nnz == 0


def test_a_direction_may_do_without_the_lmo():
    class EveryThird(cg.directions.Direction):
        def next_point(self, oracle, x, gradient, rule):
            if oracle.iteration % 3 == 0:
                self.vertex = oracle.lmo(gradient)
            segment = cg.steps.Segment.towards(oracle, x, gradient, self.vertex)
            return segment.end(rule.size(oracle, segment))

    method = cg.FrankWolfe(direction=EveryThird(), step=cg.steps.Backtracking())
    result = cg.solve(problem("logistic", "l1"), method, tol=0, max_iter=30)
    assert result.history.lmo_calls[-1] == 10
    assert result.fun < result.history.fun[0]


def test_an_offer_can_be_withdrawn():
    mixed = sets.Product([sets.Simplex(), sets.LpBall(1, 3)], [3, (2, 2)])
    assert protocols.offers(mixed, protocols.Shrinkable)
    assert not protocols.offers(mixed, protocols.Projectable)
    assert not protocols.offers(objectives.Quadratic(-np.eye(2)), protocols.SecondOrder)
