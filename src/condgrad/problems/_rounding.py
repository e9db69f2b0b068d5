"""From a factor of a relaxation's solution to labels and their value."""

import numpy as np

from condgrad._kernels import cuts
from condgrad._support.types import Array, SparseMatrix

_TRIALS = 100


def heavy_cut(
    weights: SparseMatrix, factor: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Cut by random hyperplanes, and move single nodes while that helps."""
    best, best_value = np.zeros(len(factor), int), 0.0
    total, least_gain = weights.sum(), 1e-12 * abs(weights).max()
    for normal in rng.standard_normal((_TRIALS, factor.shape[1])):
        signs = np.where(factor @ normal < 0, -1.0, 1.0)
        cuts.improve_cut(weights.data, weights.indices, weights.indptr, signs, least_gain)
        if (value := (total - signs @ (weights @ signs)) / 4) > best_value:
            best, best_value = (signs != signs[0]).astype(int), float(value)
    return best, best_value


def sparse_cut(
    weights: SparseMatrix, factor: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """Sweep over the nodes in order of their distance from each node, and of random projections."""
    n = len(factor)
    distances = (factor**2).sum(axis=1) - 2 * factor @ factor.T
    projections = rng.standard_normal((_TRIALS, factor.shape[1])) @ factor.T
    pairs = np.arange(1, n) * np.arange(n - 1, 0, -1)
    best, best_ratio = np.zeros(1, int), np.inf
    for order in np.argsort(np.vstack([distances, projections]), axis=1):
        ratios = cuts.sweep_cuts(weights.data, weights.indices, weights.indptr, order) / pairs
        if ratios.min() < best_ratio:
            best, best_ratio = order[: ratios.argmin() + 1], ratios.min()
    inside = np.isin(np.arange(n), best)
    crossing = weights[inside][:, ~inside].sum()
    return (inside != inside[0]).astype(int), float(crossing / pairs[len(best) - 1] * n * n / 2)


def clusters(points: Array, k: int, factor: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Cluster ``X @ points``, where each point has moved to its cluster's mean, then the points."""
    from sklearn.cluster import KMeans  # slow to load

    denoised, fits = factor @ (factor.T @ points), []
    k = min(k, _count_distinct(points))  # KMeans warns if it cannot fill k clusters
    starts = denoised if _count_distinct(denoised) >= k else points
    for seed in rng.integers(2**31, size=10):
        centres = KMeans(k, n_init=1, random_state=seed).fit(starts).cluster_centers_
        fits.append(KMeans(k, init=centres, n_init=1, tol=0).fit(points))
    best = min(fits, key=lambda fit: float(fit.inertia_))
    _, firsts, labels = np.unique(best.labels_, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[labels], 2 * float(best.inertia_)


def _count_distinct(points: Array) -> int:
    """Count the rows that squared distances can tell apart."""
    offsets = points - points[0]
    return len(np.unique(np.round(offsets / (np.abs(offsets).max() or 1.0), 7), axis=0))
