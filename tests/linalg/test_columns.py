"""Every layout of the data gives the products that NumPy does."""

import numpy as np
import pytest
from scipy import sparse, special

import condgrad as cg
from condgrad._linalg.columns import ColumnStore
from condgrad._linalg.data import DataMatrix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(7, 30), (9000, 400)])
def test_columns_that_were_asked_for_at_different_times(rng, shape, dtype):
    X = rng.standard_normal(shape).astype(dtype)
    store, weights = ColumnStore(DataMatrix(X)), rng.random(len(X))
    for count in 1, 6, shape[1] - 3:
        columns = np.sort(rng.choice(shape[1], count, replace=False))
        found = store.select(columns).select(np.arange(count), with_ones=True)
        S = np.column_stack([X[:, columns], np.ones(len(X))])
        x, gram = rng.standard_normal(count + 1) * (np.arange(count + 1) % 3), S.T * weights @ S
        for ours, expected in (
            (found.dot(x), S @ x),
            (found.dot(np.array([x, -x])), S @ np.array([x, -x]).T),
            (found.combine(weights), weights @ S),
            (found.gram(weights, np.arange(count + 1)), gram),
            (found.gram_product(weights, x), gram @ x),
            (found.gram_diagonal(weights), gram.diagonal()),
        ):
            np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("count", [220, 480])
def test_a_hessian_operator_has_the_intercept_minimised_out(rng, count):
    X = sparse.random_array((300, 500), density=0.1, rng=rng, format="csr")
    model = cg.objectives.Logistic(X, rng.random(300) < 0.3, intercept=True)
    at, columns = model.evaluation_at(rng.standard_normal(500) / 5), np.arange(count)
    whole = model.hessian_block(at, columns, 0.0, np.inf)
    expected = whole[:-1, :-1] - np.outer(whole[-1, :-1], whole[-1, :-1]) / whole[-1, -1]
    operator, vector = model.hessian_block(at, columns, 0.0, 0), rng.standard_normal(count)
    np.testing.assert_allclose(operator.product(vector), expected @ vector, atol=1e-13)
    np.testing.assert_allclose(operator.diagonal, expected.diagonal())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_softmax_over_many_tiles(rng, dtype):
    X, y, weights = (
        rng.random((3000, 400)).astype(dtype),
        rng.integers(5, size=3000),
        rng.random(3000),
    )
    for x in np.zeros((5, 400)), rng.standard_normal((5, 400)):
        at = cg.objectives.Multinomial(X, y, sample_weight=weights).evaluation_at(x)
        logs, shares = special.log_softmax(X @ x.T, axis=1), weights / weights.sum()
        assert at.value == pytest.approx(-shares @ logs[np.arange(3000), y])
        np.testing.assert_allclose(
            at.gradient, (np.exp(logs) - np.eye(5)[y]).T * shares @ X, atol=1e-13
        )
