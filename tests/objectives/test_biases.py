"""Biases of rows and columns, against ridge regression and the variances that made the data."""

import numpy as np
import pytest
from scipy import sparse

from condgrad._regression.biases import Biases


def sample(rng, shape=(400, 300)):
    rows, columns = rng.normal(0, 0.5, shape[0]), rng.normal(0, 0.5, shape[1])
    places = np.nonzero(rng.random(shape) < 0.05)
    truth = 3 + rows[places[0]] + columns[places[1]]
    return sparse.coo_array((truth + rng.standard_normal(len(truth)), places), shape), truth


def test_the_biases_are_those_of_the_ridge_regression_that_knows_the_variances(rng):
    observed, _ = sample(rng)
    biases = Biases.of(observed)
    assert biases.row_damping == pytest.approx(1 / 0.5**2, rel=0.2)
    levels = [np.eye(n)[ids] for n, ids in zip(observed.shape, observed.coords, strict=True)]
    design = np.column_stack([np.ones(observed.nnz), *levels])
    ridge = np.diag([0.0, *[4.0] * sum(observed.shape)])
    expected = design @ np.linalg.solve(design.T @ design + ridge, design.T @ observed.data)
    assert np.std(biases.entries(*observed.coords) - expected) < 0.02


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_robust_biases_withstand_outliers_in_any_units(scale, rng):
    observed, truth = sample(rng)
    observed.data[::25] += 100
    fitted = Biases.of(scale * observed, is_robust=True).entries(*observed.coords)
    assert np.sqrt(np.mean((fitted / scale - truth) ** 2)) < 0.4
