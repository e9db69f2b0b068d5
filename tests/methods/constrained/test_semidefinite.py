"""Linear semidefinite programs, against CVXPY, closed forms and SDPLIB's published optima."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import constraints, objectives, sets
from condgrad._engines.sdp import blocks, engine, proofs, schur
from condgrad._engines.sdp import program as standard_form
from condgrad.sets._spectral import SemidefiniteCone
from tests.differential import programs
from tests.persist.runs import assert_same, graph

both_routes = pytest.mark.parametrize("route", ["interior-point", "factored-newton"])


def symmetric(rng, side):
    matrix = rng.standard_normal((side, side))
    return matrix + matrix.T


def unit_diagonal(side):
    return constraints.Linear(sparse.eye_array(side**2, format="csr")[:: side + 1], equals=1)


def bisection(side):
    """Return the relaxation of a sparse graph's least even cut. It has no interior point."""
    weights = graph(side, 0.1).toarray()
    balance = constraints.Linear(np.ones((1, side**2)), equals=0)
    cost = objectives.Linear(np.diag(weights.sum(axis=0)) - weights)
    return cg.Problem(cost, sets.Spectrahedron(side), constraints=[unit_diagonal(side), balance])


def program_of(problem):
    return cg.Solver(problem, "semidefinite").state.program


@both_routes
@pytest.mark.parametrize("at_most", [False, True])
def test_every_kind_of_row_with_its_multipliers(route, at_most, rng):
    C, A = symmetric(rng, 6), rng.standard_normal((7, 36))
    inside = A @ np.eye(6).ravel() / 3
    lower = inside[2:] - [0.1, 0.1, np.inf, 0, np.inf]
    upper = inside[2:] + [0.1, np.inf, 0.1, 0, np.inf]  # noqa: RUF005
    rows = (
        constraints.Linear(A[:2], equals=inside[:2]),
        constraints.Linear(A[2:], lower=lower, upper=upper),
    )
    domain = sets.Spectrahedron(2, at_most=at_most)
    result = cg.solve(
        cg.Problem(objectives.Linear(C, maximise=True), domain, constraints=rows), route, tol=1e-7
    )

    X = cp.Variable((6, 6), PSD=True)
    values = A @ cp.vec(X, order="C")
    equations = values[:2] == inside[:2]
    above, below = values[2:] >= np.maximum(lower, -99), values[2:] <= np.minimum(upper, 99)
    trace = cp.trace(X) <= 2 if at_most else cp.trace(X) == 2
    best = cp.Problem(cp.Maximize(cp.trace(C @ X)), [equations, above, below, trace]).solve(
        "CLARABEL"
    )
    assert (result.status, result.method) == ("converged", route)
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert result.bound >= best - 1e-7
    assert domain.contains(result.x)
    expected = np.append(equations.dual_value, below.dual_value - above.dual_value)
    np.testing.assert_allclose(np.concatenate(result.multipliers), expected, atol=2e-3)


def test_the_method_of_multipliers_reports_them_too():
    rows = constraints.Linear([[1, 1]], lower=3)
    problem = cg.Problem(objectives.Linear([2, 5]), sets.Box(0, 2), constraints=rows)
    assert cg.solve(problem, tol=1e-6).multipliers[0] == pytest.approx([5], rel=1e-4)


@both_routes
def test_the_theta_number_of_an_odd_cycle(route):
    n, nodes = 41, np.arange(41)
    edges = sparse.csr_array((np.ones(n), (nodes, nodes * n + (nodes + 1) % n)), (n, n * n))
    gain = objectives.Linear(np.ones((n, n)), maximise=True)
    problem = cg.Problem(
        gain, sets.Spectrahedron(), constraints=constraints.Linear(edges, equals=0)
    )
    result, theta = cg.solve(problem, route, tol=1e-6), n / (1 + 1 / np.cos(np.pi / n))
    assert result.success
    assert theta <= result.bound <= theta * (1 + 2e-6)


def test_a_dense_row_of_rank_one_is_kept_as_its_vector():
    problem = bisection(60)
    program = program_of(problem)
    assert program.A.nnz == 61
    on_factors, on_blocks = (
        cg.solve(problem, tol=1e-6),
        cg.solve(problem, "interior-point", tol=1e-4),
    )
    assert (on_factors.status, on_factors.method) == ("converged", "factored-newton")
    assert on_blocks.bound <= on_factors.fun <= on_blocks.bound + 2 * on_blocks.gap
    y, (weight,) = on_factors.multipliers
    dual = problem.objective.gradient(None) - np.diag(y) - weight
    assert np.linalg.eigvalsh(dual)[0] >= 0
    assert y.sum() == pytest.approx(on_factors.bound)


def test_blocks_stay_separate():
    ring = np.roll(np.eye(40), 1, axis=0)
    pieces = [ring + ring.T, *[np.ones((3, 3))] * 50, sparse.eye_array(1000)]
    problem = cg.problems.max_cut(sparse.block_diag(pieces))
    assert [stack.places.shape for stack in program_of(problem).stacks] == [
        (1000, 1),
        (50, 3),
        (1, 40),
    ]
    for route in ("interior-point", "factored-newton"):
        assert cg.solve(problem, route, tol=1e-7).fun == pytest.approx(40 + 50 * 9 / 4, rel=1e-6)


@pytest.mark.parametrize("side", [4, 30, 40])
def test_the_schur_complement_is_its_formula(side, rng):
    vector, few = rng.standard_normal(side), symmetric(rng, side) * np.eye(side, k=1)
    A = np.array([symmetric(rng, side), np.outer(vector, vector), few + few.T, np.diag(vector)])
    A = np.concatenate([A, [np.diag(unit) for unit in np.eye(side)]])
    rows = constraints.Linear(A.reshape(len(A), -1), equals=1)
    cost = objectives.Linear(symmetric(rng, side))
    program = program_of(cg.Problem(cost, sets.Spectrahedron(), constraints=rows))
    X, Z, A = symmetric(rng, side), symmetric(rng, side), np.array([*A, np.eye(side)])
    expected = np.einsum("iab,jba->ij", A @ X, A @ Z)
    found = schur.Schur(program).matrix([X[None]], [Z[None]])
    np.testing.assert_allclose(np.tril(found), np.tril(expected), atol=1e-9)


@pytest.mark.parametrize("accuracy", [1e4, 1e-6])
@pytest.mark.parametrize("largest_dense", [0, 2500])
def test_every_way_to_the_bound_is_below_the_exact_one(accuracy, largest_dense, rng, monkeypatch):
    monkeypatch.setattr(proofs, "_LARGEST_DENSE", largest_dense)
    problem = cg.problems.max_cut(graph(150, 0.2))
    y = -3 * rng.random(150)
    least = np.linalg.eigvalsh(-problem.objective.gradient(None) - np.diag(y))[0]
    bound, _ = proofs.dual_bound(program_of(problem), y, [np.ones((1, 150, 1))], accuracy, rng)
    assert y.sum() + 4 * 150 * least - accuracy <= bound <= y.sum() + 150 * least


def written(tmp_path, text, **options):
    (tmp_path / "file").write_text(text)
    return cg.io.read_sdpa(tmp_path / "file", **options)


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("2 \n1\n2\n1e-9 1\n0 1 2 2 -1\n1 1 1 1 1\n2 1 1 2 0.5", "converged"),  # the trace is 1e9
        ("2\n1\n2\n0 1\n0 1 2 2 -1\n1 1 1 1 1\n2 1 1 2 0.5", "stalled"),  # infeasible, with no ray
        ("1\n1\n2\n1\n0 1 1 2 1\n1 1 1 1 1", "stalled"),  # unbounded, with no ray
        ("1\n1\n-2\n-1\n0 1 2 2 1\n1 1 1 1 1", "infeasible"),  # with an improving ray
        ("2\n1\n2\n1 2\n0 1 2 2 -1\n1 1 1 2 1\n2 1 1 2 1", "infeasible"),  # rows that contradict
        ("2\n1\n2\n1 1\n0 1 2 2 -1\n1 1 1 2 1", "infeasible"),  # 0 = 1
        ("1\n1\n2\n0\n0 1 1 1 1\n1 1 1 2 1", "unbounded"),
        ("1\n1\n2\n0\n0 1 1 1 -1\n1 1 1 2 1", "converged"),  # at zero
        ("1\n1\n2\n1\n1 1 1 2 1", "converged"),  # no objective
    ],
)
def test_awkward_programs(text, status, tmp_path):
    assert cg.solve(written(tmp_path, text), tol=1e-6).status == status


def test_there_is_no_bound_before_a_dual_feasible_point(tmp_path):
    problem = written(tmp_path, "1\n1\n2\n1\n0 1 1 2 1\n0 1 2 2 -0.25\n1 1 1 1 1\n")
    assert cg.solve(problem, max_iter=0).bound is None
    with pytest.raises(ValueError, match=r"needs a bound on the trace.*'semidefinite' would work"):
        cg.solve(problem, "multipliers")


def test_factors_need_no_trace_bound(tmp_path):
    """The least trace of a Gram matrix with 2 between neighbours on an even ring is 2 n."""
    entries = [f"0 1 {i} {i} -1\n{i} 1 {i} {i % 40 + 1} 0.5" for i in range(1, 41)]
    problem = written(tmp_path, "\n".join(["40", "1", "40", "2 " * 40, *entries]))
    result = cg.solve(problem, "factored-newton", tol=1e-6)
    assert result.success
    assert -80 <= result.bound <= -80 * (1 - 2e-6)


def test_slow_factors_give_way(monkeypatch, tmp_path):
    monkeypatch.setattr(engine.Settings, "usual_products", 0)
    monkeypatch.setattr(engine.Settings, "factors_share", 0.2)
    problem = cg.problems.max_cut(graph(40, 0.2))
    result = cg.solve(problem, tol=1e-6)
    assert (result.status, result.method) == ("converged", "factored-newton, then interior-point")
    cg.solve(problem, tol=1e-6, max_iter=result.n_iter - 3, checkpoint=tmp_path / "run")
    assert_same(cg.solve(problem, tol=1e-6, checkpoint=tmp_path / "run"), result)


@both_routes
def test_a_run_goes_on_to_the_same_bits(route, tmp_path):
    problem = bisection(40)
    for n_steps in (3, 6, 9):
        cg.solve(problem, route, max_iter=n_steps, checkpoint=tmp_path / "run")
    assert_same(cg.solve(problem, route, checkpoint=tmp_path / "run"), cg.solve(problem, route))


def test_a_start_is_used():
    problem = cg.problems.max_cut(graph(210, 0.03))
    cold = cg.solve(problem, tol=1e-5)
    warm = cg.solve(problem, tol=1e-5, x0=cold.x)
    assert (cold.method, warm.status) == ("factored-newton", "converged")
    assert warm.n_iter < cold.n_iter


def test_a_zero_time_limit_leaves_a_valid_result():
    program = programs.Program(0)
    result = cg.solve(program.problem(), time_limit=0)
    assert result.status == "time_limit"
    assert not list(programs.false_claims(program, result, 1e-3, False))


SDPLIB = {
    "arch0": 0.566517,
    "control2": 8.3,
    "gpp250-2": -81.869,
    "hinf1": 2.0326,
    "qap7": -424.82,
    "qpG11": 2448.659,
    "theta4": 50.32122,
    "truss7": -900.001,
}


@pytest.mark.parametrize("name", SDPLIB)
def test_sdplib(data, name):
    result = cg.solve(cg.io.read_sdpa(next(data.glob(f"sdplib/{name}.dat-s*"))))
    assert result.status == "converged"
    assert result.fun == pytest.approx(SDPLIB[name], rel=1e-3)
    assert result.bound >= SDPLIB[name] - 1e-5 * abs(SDPLIB[name])


@pytest.mark.parametrize(("name", "status"), [("infd1", "infeasible"), ("infp1", "unbounded")])
def test_sdplib_without_a_solution(data, name, status):
    with pytest.warns(cg.ConvergenceWarning, match=status):
        assert cg.solve(cg.io.read_sdpa(data / "sdplib" / f"{name}.dat-s")).status == status


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@pytest.mark.parametrize("seed", [23, 35, 59, 96, 140, 154])
def test_programs_whose_dual_has_no_interior(seed, tmp_path):
    """These have a free variable, or are infeasible on both sides."""
    program = programs.Program(seed)
    problem = program.problem()
    whole = cg.solve(problem, tol=1e-6)
    assert whole.status == program.outcome
    assert not list(programs.false_claims(program, whole, 1e-6, False))
    cg.solve(problem, tol=1e-6, max_iter=whole.n_iter - 2, checkpoint=tmp_path / "run")
    assert_same(cg.solve(problem, tol=1e-6, checkpoint=tmp_path / "run"), whole)


@pytest.mark.parametrize("seed", [16, 20, 59, 154, 173, 270])
@pytest.mark.parametrize("nudge", range(4))
def test_no_outcome_hangs_on_the_last_digit(seed, nudge):
    """These have a free variable, or a dual program with a single feasible point."""
    program = programs.Program(seed).nudge(nudge)
    result = cg.solve(program.problem(), tol=1e-6)
    assert result.status == "converged"
    assert not list(programs.false_claims(program, result, 1e-6, False))


def over_the_cone(C, A, b, domain=None):
    rows = constraints.Linear(np.reshape(A, (len(b), -1)), equals=b)
    return cg.Problem(objectives.Linear(C), domain or SemidefiniteCone(), constraints=rows)


@both_routes
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("rank", [1, 2, 36])
def test_one_variable_in_other_units(route, unit, rank, rng):
    """The least trace with ``<M, X> = 1`` is one over M's largest eigenvalue."""
    vectors, units = rng.standard_normal((36, rank)), np.append(unit, np.ones(35))
    M = vectors * (-1.0) ** np.arange(rank) @ vectors.T + np.diag(np.eye(36)[1] / 2)
    problem = over_the_cone(np.diag(units**2), M * np.outer(units, units), [1])
    result, least = cg.solve(problem, route, tol=1e-5), 1 / np.linalg.eigvalsh(M)[-1]
    assert result.status == "converged"
    assert least * (1 - 1e-4) <= result.bound <= least * (1 + 1e-12)


def test_every_variable_in_other_units_takes_the_same_route(rng):
    weights, units = graph(210, 0.03).toarray(), 10 ** rng.uniform(-6, 6, 210)
    rows = sparse.diags_array(units**2) @ sparse.eye_array(210**2, format="csr")[::211]
    cost = objectives.Linear(sparse.csr_array(weights * np.outer(units, units)))
    scaled = cg.Problem(cost, SemidefiniteCone(), constraints=constraints.Linear(rows, equals=1))
    plain = cg.Problem(
        objectives.Linear(weights), SemidefiniteCone(), constraints=unit_diagonal(210)
    )
    found, expected = cg.solve(scaled), cg.solve(plain)
    assert (found.status, found.method) == ("converged", "factored-newton")
    assert found.bound <= expected.fun <= found.bound + 2e-3 * abs(found.bound)


def test_factors_bound_what_they_leave_out(rng):
    vectors = rng.standard_normal((40, 2)) * 10 ** rng.uniform(-8, 8, (40, 1))
    units = np.linalg.norm(vectors, axis=1)
    matrix = vectors @ vectors.T + 2e-15 * symmetric(rng, 40) * np.outer(units, units)
    found, weights, error = blocks._factored(matrix.copy())
    left = (matrix - found.T * weights @ found) / np.outer(units, units)
    assert np.linalg.norm(left, 2) <= (error / units**2).min() < 1e-11
    matrix[np.diag_indices(40)] += 1e-9 * units**2
    assert blocks._factored(matrix) is None


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@pytest.mark.parametrize("name", ["multipliers", "cgal", "hcgm"])
@pytest.mark.parametrize("seed", range(4))
def test_an_lmo_that_large_units_blind_proves_nothing_false(name, seed):
    M, units = symmetric(np.random.default_rng(seed), 4), np.array([1, 1e10, 1, 1])
    loose = sets.Spectrahedron(1e7, at_most=True)
    problem = over_the_cone(np.diag(units**2), M * np.outer(units, units), [1], loose)
    result = cg.solve(problem, name, max_iter=100)
    assert result.status != "infeasible"
    assert result.bound <= 1 / np.linalg.eigvalsh(M)[-1]


@pytest.mark.filterwarnings("ignore::condgrad.ConvergenceWarning")
@both_routes
@pytest.mark.parametrize("trace", [None, 1e7, 1e12])
@pytest.mark.parametrize(
    ("A", "b"),
    [
        ([[1, 0, 0, -1], [1, 0, 0, -1]], [0, 1]),
        ([[1, 0, 0, -1], [1, 0, 0, -1]], [1, 1.1]),
        ([[1, 0, 0, 0], [0, 1, 1, 0]], [0, 1]),  # these two have no ray
        ([[1, 1, 1, 1], [1, 0, 0, -1]], [0, 1]),
    ],
)
def test_a_large_point_does_not_pass_for_a_feasible_one(route, trace, A, b):
    domain = trace and sets.Spectrahedron(trace, at_most=True)
    problem = over_the_cone(np.zeros((2, 2)), A, b, domain)
    assert not cg.solve(problem, route, max_iter=150).success


@pytest.mark.parametrize("seed", [36, 59, 154])
def test_a_loose_trace_bound_changes_nothing(seed):
    program = programs.Program(seed)
    result = cg.solve(program.problem(1e9 * np.trace(program.X)))
    assert result.status == program.outcome
    assert not list(programs.false_claims(program, result, 1e-3, True))


def test_a_stored_run_keeps_its_units(monkeypatch, tmp_path):
    program = programs.Program(154)
    program.stretch()
    problem = program.problem()
    assert (program_of(problem).units != 1).any()
    with monkeypatch.context() as patch:
        patch.setattr(standard_form, "balancing_units", lambda *parts: np.ones(len(parts[2])))
        cg.solve(problem, max_iter=3, checkpoint=tmp_path / "run")
        expected = cg.solve(problem, max_iter=6)
    resumed = cg.solve(problem, max_iter=6, checkpoint=tmp_path / "run")
    assert resumed.history.fun[resumed.history.n_iter == 6][0] == expected.history.fun[6]


def test_panels_change_nothing(monkeypatch):
    problem = cg.problems.max_cut(graph(40, 0.2))
    whole = cg.solve(problem, "interior-point", max_iter=5)
    monkeypatch.setattr(blocks, "_MOST_WORK", 15 * 40**2)
    monkeypatch.setattr(schur, "_PANEL", 15)
    np.testing.assert_allclose(
        cg.solve(problem, "interior-point", max_iter=5).x, whole.x, atol=1e-9
    )
