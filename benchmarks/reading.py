"""How long it takes to read a file of each kind, beside a general reader that checks less."""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.datasets import load_svmlight_file

import condgrad as cg


def _ratings_by_pandas(path):
    frame = pd.read_csv(path)
    places = [pd.factorize(frame[name], sort=True)[0] for name in ("userId", "movieId")]
    return sparse.coo_array((frame["rating"], places))


def _graph_by_numpy(path):
    *ends, weights = np.loadtxt(path, skiprows=1).T
    ends = np.array(ends, int) - 1
    upper = sparse.csr_array((weights, ends), (ends.max() + 1,) * 2)
    return upper + upper.T


def reading(bench):
    """From a file to a sparse matrix."""
    samples, graph = bench.file("libsvm/a9a.gz"), bench.file("graphs/G67.txt")
    ratings = bench.file("ratings/ml-latest-small-ratings.csv.gz")
    races = {
        "a9a": {
            "condgrad": lambda: cg.io.read_libsvm(samples)[0],
            "scikit-learn": lambda: load_svmlight_file(str(samples))[0],
        },
        "MovieLens": {
            "condgrad": lambda: cg.io.read_ratings(ratings)[0],
            "pandas": lambda: _ratings_by_pandas(ratings),
        },
        "G67": {
            "condgrad": lambda: cg.io.read_graph(graph),
            "numpy.loadtxt": lambda: _graph_by_numpy(graph),
        },
    }
    for title, readers in races.items():
        bench.race(title, readers, lambda matrix: f"{matrix.nnz} entries, sum {matrix.sum():g}")
