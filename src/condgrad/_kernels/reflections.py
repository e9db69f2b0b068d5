"""Householder reflections, one for each group of entries."""

import numpy as np

from condgrad._kernels import kernel
from condgrad._support.types import Array


@kernel
def reflect_groups(normals: Array, groups: Array, n_groups: int, matrix: Array) -> None:
    """Take ``n @ n.T`` times each group's rows from them, for the group's part n of `normals`."""
    along = np.zeros((n_groups, matrix.shape[1]))
    for i in range(len(groups)):
        group, normal = groups[i], normals[i]
        for j in range(matrix.shape[1]):
            along[group, j] += normal * matrix[i, j]
    for i in range(len(groups)):
        group, normal = groups[i], normals[i]
        for j in range(matrix.shape[1]):
            matrix[i, j] -= normal * along[group, j]
