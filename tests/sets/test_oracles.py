import itertools

import cvxpy as cp
import numpy as np
import pytest

import condgrad as cg
from condgrad import penalties, sets
from condgrad.sets._base import as_set
from tests.reference import OBJECTIVES, SETS, assert_inside, minimum_over, problem, squared_distance

every_set = pytest.mark.parametrize("name", SETS)


def offering(method):
    return [name for name in SETS if callable(getattr(SETS[name][0], method, None))]


@every_set
def test_lmo_agrees_with_a_conic_solver(name, rng):
    domain, shape, _ = SETS[name]
    for g in [*rng.standard_normal((4, *shape)), rng.integers(-1, 2, shape), rng.random(shape)]:
        vertex = np.asarray(domain.lmo(g))
        assert_inside(name, vertex)
        best = minimum_over(name, lambda x, g=g: cp.sum(cp.multiply(g, x)))
        assert np.vdot(g, vertex) == pytest.approx(best, abs=1e-6)


@every_set
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_lmo_ignores_the_scale_of_the_gradient(name, scale, rng):
    domain, shape, _ = SETS[name]
    g = rng.standard_normal(shape)
    np.testing.assert_allclose(domain.lmo(scale * g), domain.lmo(g), atol=1e-9)


@every_set
def test_zero_gradient_and_default_start_are_feasible(name):
    domain, shape, _ = SETS[name]
    assert_inside(name, domain.lmo(np.zeros(shape)))
    assert_inside(name, as_set(domain).start(shape))


@pytest.mark.parametrize("name", offering("violation"))
def test_membership(name, rng):
    domain, shape, _ = SETS[name]
    g = rng.standard_normal(shape)
    vertex = np.asarray(domain.lmo(g))
    assert domain.contains(vertex)
    assert domain.contains((vertex + domain.start(shape)) / 2)
    assert not domain.contains(vertex - 1e-4 * g)


def test_birkhoff_agrees_with_enumeration(rng):
    g = rng.standard_normal((5, 5))
    best = min(g[range(5), order].sum() for order in itertools.permutations(range(5)))
    assert np.vdot(g, sets.Birkhoff().lmo(g)) == pytest.approx(best)


def test_all_positive_gradient_on_the_simplex():
    np.testing.assert_array_equal(sets.Simplex().lmo([3, 1, 2]), [0, 1, 0])


@pytest.mark.parametrize("p", [1, np.inf])
def test_lp_ball_at_the_ends_of_its_range(p, rng):
    g = rng.standard_normal(6)
    dual = np.linalg.norm(g, np.inf if p == 1 else 1)
    assert g @ np.asarray(sets.LpBall(2, p).lmo(g)) == pytest.approx(-2 * dual)


SPECIAL = [
    np.ones((1, 4)),
    np.ones((4, 1)),
    [[-3]],
    np.zeros((3, 2)),
    np.eye(40),
    np.diag([2, -2, 1]),
]


@pytest.mark.parametrize("g", SPECIAL)
def test_spectral_sets_on_special_matrices(g):
    g = np.asarray(g)
    values = np.linalg.svd(g, compute_uv=False)
    cases = [(sets.NuclearBall(2), -2 * values[0]), (sets.SpectralBall(2), -2 * values.sum())]
    if g.shape[0] == g.shape[1]:
        cases.append((sets.Spectrahedron(2), 2 * np.linalg.eigvalsh(g)[0]))
    for domain, best in cases:
        vertex = np.asarray(domain.lmo(g))
        assert domain.contains(vertex)
        assert np.vdot(g, vertex) == pytest.approx(best)
        assert cg.solve(cg.Problem(squared_distance(g), domain)).success


@pytest.mark.parametrize("name", offering("parametrise"))
def test_chart_starts_at_the_point_and_has_the_right_derivative(name, rng):
    domain, shape, _ = SETS[name]
    x = sum(np.asarray(domain.lmo(g)) for g in rng.standard_normal((3, *shape))) / 3
    g = rng.standard_normal(shape)
    parametrisation = domain.parametrise(x, g)
    np.testing.assert_allclose(parametrisation.point(parametrisation.start), x, atol=1e-6)
    z = parametrisation.start * rng.uniform(0.5, 2, len(parametrisation.start))
    assert_inside(name, parametrisation.point(z))
    d = rng.standard_normal(len(z))
    measured = (
        np.vdot(
            g, parametrisation.point(z + 1e-6 * d * z) - parametrisation.point(z - 1e-6 * d * z)
        )
        / 2e-6
    )
    assert parametrisation.pull_back(z, parametrisation.point(z), g) @ (d * z) == pytest.approx(
        measured, abs=1e-7
    )


PENALISED = [(penalties.L1(0.2), name) for name in offering("lmo_with_l1")]
PENALISED += [(penalties.SquaredL2(0.7), name) for name in offering("project")]


def penalty_term(penalty, x):
    if isinstance(penalty, penalties.L1):
        return penalty.strength * cp.sum(cp.abs(x))
    return penalty.strength * cp.sum_squares(x) / 2


@pytest.mark.parametrize(("penalty", "name"), PENALISED, ids=str)
def test_penalised_oracle_and_optimum(penalty, name, rng):
    domain, shape, _ = SETS[name]
    for scale in (0.01, 0.3, 3):
        g = scale * rng.standard_normal(shape)
        vertex = np.asarray(penalty.lmo(g, domain))
        assert_inside(name, vertex)
        best = minimum_over(
            name, lambda x, g=g: cp.sum(cp.multiply(g, x)) + penalty_term(penalty, x)
        )
        assert np.vdot(g, vertex) + penalty.value(vertex) == pytest.approx(best, abs=1e-6)
    best = minimum_over(name, lambda x: OBJECTIVES["quadratic"][2](x) + penalty_term(penalty, x))
    for method in ("auto", "corrective", "blended-pairwise"):
        tol = 1e-6 if method == "auto" else 1e-3
        result = cg.solve(problem("quadratic", name, penalty=penalty), method, tol=tol)
        assert result.bound - 1e-7 <= best <= result.fun + 1e-7


def test_a_penalty_of_ones_own():
    linear = np.array([0.3, 0.0, -0.2])
    domain = sets.L2Ball(5)
    penalty = penalties.Penalty(lambda x: linear @ x, lambda g: domain.lmo(g + linear))
    result = cg.solve(cg.Problem(squared_distance([1, 1, 1]), domain, penalty=penalty))
    np.testing.assert_allclose(result.x, 1 - linear, atol=1e-5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sets.L1Ball(-1), "radius must not be negative"),
        (lambda: sets.NuclearBall(np.nan), "radius must be finite"),
        (lambda: sets.LpBall(1, 0.5), "p must be at least 1"),
        (lambda: sets.Box([0, 2], [1, 1]), "empty.*index 1"),
        (lambda: sets.Box(0, np.inf), "upper contains infinity"),
        (lambda: sets.CappedSimplex([0.2, 0.3]), "empty.*caps sum to 0.5"),
        (lambda: cg.Problem(squared_distance([0, 0]), sets.CappedSimplex(0.3)), "empty"),
        (lambda: sets.Polytope([[1], [-1]], [-1, -1]), "empty"),
        (lambda: sets.Polytope([[1, 1]], [1]).lmo([1, 0]), "unbounded"),
        (lambda: cg.Problem(squared_distance([0, 0]), sets.NuclearBall(1)), "holds matrices"),
        (lambda: cg.Problem(squared_distance([0, 0]), sets.Box([0] * 3, 1)), r"\(3,\).*\(2,\)"),
        (lambda: problem("logistic", "hull", penalty=penalties.L1(1)), "no closed-form oracle"),
    ],
)
def test_bad_sets_are_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
