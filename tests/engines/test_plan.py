"""The plan names the engine that runs, and a part of one's own can reach every one."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import _plan, inner, objectives, outer, problems, protocols, sets
from tests.reference import minimum, squared_distance

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((60, 12)), RNG.standard_normal(60)
RETURNS = RNG.normal(0.001, 0.01, (60, 40))


def ring(n):
    shift = sparse.csr_array(np.roll(np.eye(n), 1, axis=0))
    return shift + shift.T


class Only:
    """A set of one's own that has some of another's methods."""

    def __init__(self, domain, *names):
        vars(self).update({name: getattr(domain, name) for name in ("lmo", "start", *names)})


class Worst(outer.Outer):
    def value(self, u):
        return u.max()

    def subgradient(self, u):
        return np.eye(len(u))[u.argmax()]


class WorstOfPieces(Worst):
    def piecewise_form(self, size):
        return protocols.PiecewiseForm(0, 1, total=1)


class Tall(objectives.Objective):
    """Least squares that claims many rows, and has the same minimum on every sample."""

    shape, convex, n_samples = (12,), True, 10**7

    def value(self, x):
        return np.mean((A @ x - B) ** 2) / 2

    def gradient(self, x):
        return (A @ x - B) @ A / len(B)

    def subsample(self, factor):
        return objectives.LeastSquares(A, B)


def squares(domain, **options):
    return cg.Problem(objectives.LeastSquares(A, B), domain, **options)


def worst(function, domain):
    return cg.Problem(objectives.Composite(function, inner.Affine(A, B)), domain)


def free_polytope():
    rows = np.vstack([np.eye(12), -np.ones(12)])
    return Only(sets.Polytope(rows, np.full(13, 0.2)), "standard_form", "violation")


def own_cut(n):
    given = problems.max_cut(ring(n))
    domain = Only(given.domain, "standard_form")
    return cg.Problem(given.objective, domain, constraints=given.constraints)


ROW = cg.constraints.Linear(np.ones((1, 12)), equals=0.1)
OWN = {
    "greedy-polished": lambda: cg.Problem(
        objectives.SetFunction(lambda items: np.abs(B[items]).sum() ** 0.5, 60),
        sets.UniformMatroid(3),
    ),
    "lp-interior-point": lambda: worst(WorstOfPieces(), free_polytope()),
    "lp-simplex": lambda: worst(WorstOfPieces(), Only(sets.L1Ball(1))),
    "smoothing": lambda: worst(Worst(), Only(sets.L1Ball(1))),
    "interior-point": lambda: own_cut(9),
    "factored-newton": lambda: own_cut(401),
    "multipliers": lambda: squares(Only(sets.L1Ball(1)), constraints=ROW),
    "multilevel": lambda: cg.Problem(Tall(), Only(sets.L1Ball(1))),
    "refined": lambda: squares(Only(sets.L2Ball(0.2), "parametrise")),
    "newton": lambda: squares(Only(sets.L1Ball(0.5), "standard_form")),
    "projected-gradient": lambda: cg.Problem(
        squared_distance(RETURNS, convex=True), Only(sets.L1Ball(1), "project")
    ),
    "fully-corrective": lambda: squares(Only(sets.L1Ball(0.5))),
}


def test_every_engine_has_a_case():
    assert OWN.keys() == {row.engine for row in _plan.TABLE if row.start}


@pytest.mark.parametrize("engine", OWN)
def test_own_parts_reach_the_engine_that_the_plan_names(engine):
    task = OWN[engine]()
    plan, result = cg.plan(task), cg.solve(task)
    assert plan.engine == result.engine == engine
    assert result.success
    assert str(plan).startswith(f"engine: {engine}\nreason: {plan.reason}")
    assert cg.solve(task, plan.method).fun == result.fun


def test_a_plan_calls_no_oracle():
    def fail(*_):
        pytest.fail("the plan has begun to solve")

    domain = type("Own", (), {"lmo": fail})()
    task = cg.Problem(objectives.Function(fail, fail, shape=5), domain)
    assert cg.plan(task).engine == "fully-corrective"


def test_the_plan_says_what_would_be_faster():
    assert "protocols.PiecewiseLinear" in str(cg.plan(OWN["smoothing"]()))
    assert "protocols.StandardSet" in str(cg.plan(OWN["fully-corrective"]()))
    assert cg.plan(squares(sets.L1Ball(1))).advice == ()


def test_a_plan_is_refused_where_a_solve_is():
    with pytest.raises(TypeError, match="expected a Problem"):
        cg.plan(sets.L1Ball(1))


def test_a_published_method_is_its_own_engine(cli):
    assert cg.solve(squares(sets.L1Ball(1)), "away", max_iter=3).engine == "away"
    found = cli.json("fit", "--loss", "squared", "--radius", 1)
    assert (found["method"], found["engine"]) == ("corrective", "newton")


def test_own_pieces_with_a_mix_and_a_shift_reach_the_optimum():
    mix, shift = RNG.standard_normal((30, 60)), RNG.standard_normal(30)

    class Hinges(outer.Outer):
        def value(self, u):
            return np.maximum(mix @ u - shift, 0).sum()

        def subgradient(self, u):
            return (mix @ u > shift) @ mix

        def piecewise_form(self, size):
            return protocols.PiecewiseForm(0, 1, mix=mix, shift=shift)

    x, result = cp.Variable(12), cg.solve(worst(Hinges(), sets.L1Ball(1)))
    best = minimum(cp.sum(cp.pos(mix @ (A @ x + B) - shift)), [cp.norm1(x) <= 1])
    assert result.engine == "lp-simplex"
    assert result.fun == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (protocols.PiecewiseForm(-1, 1), "another function"),
        (protocols.PiecewiseForm(0, 0.01, total=1), "no weights"),
        (protocols.PiecewiseForm(0, np.inf, total=1), "upper"),
        (protocols.PiecewiseForm(0, 1, total=1, mix=np.eye(3)), "3 columns"),
    ],
)
def test_a_wrong_form_is_refused(form, cause):
    function = type("Wrong", (Worst,), {"piecewise_form": lambda *_: form})()
    with pytest.raises(ValueError, match=cause):
        cg.solve(worst(function, sets.L1Ball(1)))


def ill_conditioned():
    scales = np.logspace(-2, 1, 60)
    objective = objectives.LeastSquares(RNG.standard_normal((80, 60)) * scales, RNG.normal(size=80))
    return cg.Problem(objective, Only(sets.L1Ball(30), "project"))


def test_slow_progress_hands_over_to_the_next_engine_and_resumes_across_that(tmp_path):
    task = ill_conditioned()
    whole = cg.solve(task)
    assert "takes over" in cg.plan(task).reason
    assert (whole.status, whole.engine) == (
        "converged",
        "projected-gradient, then fully-corrective",
    )
    engines = set()
    for cut in np.linspace(2, whole.n_iter - 1, 5).astype(int).tolist():
        path = tmp_path / str(cut)
        engines.add(cg.solve(task, max_iter=cut, checkpoint=path).engine)
        np.testing.assert_array_equal(cg.solve(task, checkpoint=path).x, whole.x)
    assert len(engines) == 2


def test_signatures_print_the_names_of_their_types():
    assert str(inspect.signature(sets.Box)) == "(lower: ArrayLike, upper: ArrayLike) -> None"
