import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse, special

import condgrad as cg
from condgrad import objectives, sets
from condgrad._linalg.quadratic_program import HessianOperator
from tests.reference import CLASSES, LABELS, TARGETS, X, minimum

# loss: (targets, each row's loss from its predictions)
FORMULAS = {
    objectives.Logistic: (LABELS, lambda z: np.logaddexp(0, -LABELS * z)),
    objectives.LeastSquares: (TARGETS, lambda z: (z - TARGETS) ** 2 / 2),
    objectives.Huber: (TARGETS, lambda z: special.huber(1, z - TARGETS)),
    objectives.Welsch: (TARGETS, lambda z: 1 - np.exp(-((z - TARGETS) ** 2) / 2)),
    objectives.GemanMcClure: (TARGETS, lambda z: 1 - 2 / (2 + (z - TARGETS) ** 2)),
    objectives.Multinomial: (CLASSES, lambda z: -special.log_softmax(z, 1)[range(60), CLASSES]),
}
LAYOUTS = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "float32": lambda a: a.astype(np.float32),
    "csc": sparse.csc_matrix,
    "sparse float32": lambda a: sparse.csr_array(a.astype(np.float32)),
}
THIN = np.where(np.abs(X) > 1, X, 0).astype(np.float32).astype(float)


@pytest.mark.parametrize("loss", FORMULAS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("intercept", [False, True])
def test_value_and_gradient_follow_the_formula(loss, layout, intercept, rng):
    y, formula = FORMULAS[loss]
    weights = rng.uniform(0, 2, 60)
    objective = loss(LAYOUTS[layout](THIN), y, sample_weight=weights, intercept=intercept)
    x = 0.3 * rng.standard_normal(objective.shape)
    offset = objective.evaluation_at(x).intercept if intercept else 0
    expected = np.average(formula(THIN @ x.T + offset), weights=weights)
    assert objective.value(x) == pytest.approx(expected, rel=1e-13)
    assert objectives.check_gradient(objective, x) < 1e-7


@pytest.mark.parametrize("loss", [objectives.Logistic, objectives.Multinomial])
@pytest.mark.parametrize("layout", ["dense", "csc"])
@pytest.mark.parametrize("max_products", [0, 10**9])
def test_hessian_matches_differences_of_gradients(loss, layout, max_products, rng):
    wide = rng.standard_normal((60, 300)) * (rng.random((60, 300)) < 0.2)
    objective = loss(LAYOUTS[layout](wide), FORMULAS[loss][0])
    x = 0.1 * rng.standard_normal(objective.shape)
    chosen = np.sort(rng.choice(x.size, 250, replace=False))
    d = np.zeros(objective.shape)
    d.flat[chosen] = rng.standard_normal(250)
    measured = (objective.gradient(x + 1e-6 * d) - objective.gradient(x - 1e-6 * d)) / 2e-6
    hessian = objective.hessian_block(objective.evaluation_at(x), chosen, 0.0, max_products)
    assert isinstance(hessian, HessianOperator) == (max_products == 0)
    product = hessian.product if max_products == 0 else hessian.dot
    np.testing.assert_allclose(product(d.flat[chosen]), measured.flat[chosen], atol=1e-8)


def test_logistic_loss_is_accurate_over_the_whole_range():
    margins = np.concatenate([np.linspace(-590, 590, 2001), np.linspace(-3, 3, 2001), [-1e300]])
    values, slopes = objectives.Logistic(X, LABELS)._regression.terms(
        margins, np.ones(len(margins))
    )
    np.testing.assert_allclose(values, np.logaddexp(0, -margins), rtol=2e-15)
    np.testing.assert_allclose(slopes, -special.expit(-margins), rtol=2e-15)


@pytest.mark.parametrize("method", ["auto", "refined", "pairwise"])
def test_the_intercept_is_free_of_the_constraint(method):
    shifted = X + 30
    x, offset = cp.Variable(9), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(LABELS, shifted @ x + offset))) / 60
    best = minimum(loss, [cp.norm1(x) <= 1])
    problem = cg.Problem(objectives.Logistic(shifted, LABELS, intercept=True), sets.L1Ball(1))
    result = cg.solve(problem, method, tol=1e-8)
    assert result.fun == pytest.approx(best, abs=1e-7)
    assert result.intercept == pytest.approx(offset.value, abs=1e-2)


def test_any_labels():
    words = np.where(LABELS > 0, "yes", "no")
    x = np.linspace(-1, 1, 9)
    assert objectives.Logistic(X, words).value(x) == objectives.Logistic(X, LABELS).value(x)
    assert list(objectives.Multinomial(X, np.array(list("cab"))[CLASSES]).classes) == list("abc")


@pytest.mark.parametrize("loss", [objectives.Logistic, objectives.Multinomial])
def test_float32_data_is_not_widened(loss, rng):
    big = rng.standard_normal((40_000, 200), np.float32)
    y = big[:, 0] > 0
    cg.solve(cg.Problem(loss(big[:99], y[:99]), sets.L1Ball(1)))  # compiling takes memory too
    tracemalloc.start()
    cg.solve(cg.Problem(loss(big, y), sets.L1Ball(1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < big.nbytes


def test_the_callers_sparse_matrix_is_left_alone():
    unsorted = sparse.csr_matrix(([1.0, 2.0, 3.0, 4.0], [1, 0, 1, 0], [0, 3, 4]))
    assert objectives.LeastSquares(unsorted, [0, 0]).value([1, 1]) == (36 + 16) / 4
    assert list(unsorted.indices) == [1, 0, 1, 0]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_only_a_convex_quadratic_has_a_bound(layout):
    singular = X[:3].T @ X[:3]
    for matrix, convex in (
        (singular, True),
        (singular - 1e-6 * np.eye(9), False),
        (-singular, False),
    ):
        problem = cg.Problem(objectives.Quadratic(layout(matrix), np.ones(9)), sets.Box(-1, 1))
        assert (cg.solve(problem).bound is not None) == convex


def test_the_checker_notices_a_wrong_gradient():
    assert (
        objectives.check_gradient(objectives.Function(lambda x: x @ x, lambda x: x, shape=4)) > 0.1
    )


def with_nan(matrix):
    spoiled = matrix.copy()
    spoiled[4, 2] = np.nan
    return spoiled


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: objectives.Logistic(with_nan(X), LABELS), r"X contains NaN at index \(4, 2\)"),
        (lambda: objectives.Huber(sparse.csc_array(with_nan(X)), LABELS), r"NaN at index \(4, 2\)"),
        (lambda: objectives.LeastSquares(X, with_nan(X)[:, 2]), "y contains NaN at index 4"),
        (lambda: objectives.Multinomial(X[:3], ["a", None, "b"]), "missing label"),
        (lambda: objectives.Logistic(X, LABELS[1:]), r"60 rows, but y has shape \(59,\)"),
        (lambda: objectives.Logistic(X, np.ones(60)), "one class only"),
        (lambda: objectives.Logistic(X, LABELS, sample_weight=LABELS > 0), "one class only"),
        (lambda: objectives.Logistic(X, CLASSES), "3 classes.*multinomial"),
        (lambda: objectives.Logistic(X, LABELS, sample_weight=LABELS), "must not be negative"),
        (lambda: objectives.Logistic(X[:, 0], LABELS), "2 dimension"),
        (lambda: objectives.Logistic(X[:, :0], LABELS), "X is empty"),
        (lambda: objectives.Logistic(X, LABELS).value(np.ones(3)), r"x has shape \(3,\)"),
    ],
)
def test_bad_data_is_refused(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
