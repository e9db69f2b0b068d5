"""The search for a radius, against a fine grid and against fits to the folds' own rows."""

import numpy as np
import pytest

import condgrad as cg
from condgrad._studies.validation import CrossValidation


def drawn(seed, n_rows, n_columns, noise):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns)) + rng.standard_normal((n_rows, 1))
    signal = X[:, :4] @ rng.standard_normal(min(n_columns, 4))
    return X, signal / signal.std() + noise * rng.standard_normal(n_rows)


@pytest.mark.parametrize("is_logistic", [False, True])
@pytest.mark.parametrize("case", [(60, 150, 0.01), (60, 150, 1), (300, 12, 0.3), (100, 1, 1)])
def test_the_search_finds_what_a_fine_grid_does(case, is_logistic):
    X, y = drawn(1, *case)
    loss, y = (cg.objectives.Logistic, y > 0) if is_logistic else (cg.objectives.LeastSquares, y)
    model = loss(X, y, intercept=True)
    validation = CrossValidation(model, cg.sets.L1Ball, 5, 0, 1e-3)
    found = validation.best()
    grid = cg.radius_path(model, "l1", np.geomspace(0.02, 60, 30), folds=5).validation.mean(axis=1)
    assert validation.trials[found].loss <= grid.min() + 0.003 * grid[0]
    assert len(validation.trials) < 15


def test_no_fold_sees_its_own_rows():
    X, y = drawn(2, 40, 8, 1)
    model = cg.objectives.LeastSquares(X, y, intercept=True)
    validation = CrossValidation(model, cg.sets.L1Ball, 4, 0, 1e-10)
    validation.at(0.7)
    targets, predictions = validation.held_out_predictions(0.7)
    rows = np.concatenate(validation.held)
    np.testing.assert_array_equal(targets, y[rows])
    assert sorted(rows) == list(range(40))
    for held, found in zip(np.split(rows, 4), np.split(predictions, 4), strict=True):
        rest = cg.objectives.LeastSquares(np.delete(X, held, 0), np.delete(y, held), intercept=True)
        result = cg.solve(cg.Problem(rest, cg.sets.L1Ball(0.7)), tol=1e-10)
        np.testing.assert_allclose(found, X[held] @ result.x + result.intercept, atol=1e-4)
