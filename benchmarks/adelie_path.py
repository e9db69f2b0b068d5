"""Fit one penalised path with adelie. It needs NumPy 1, so it runs in an environment of its own.

python adelie_path.py PROBLEM.npz TOLERANCE REPEATS
"""

import sys
import time
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

path, tolerance, repeats = Path(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])
with np.load(path) as given:
    y, width, is_logistic, penalties = (
        given[name] for name in ("y", "width", "is_logistic", "penalties")
    )
    X = (
        given["X"]
        if "X" in given
        else sparse.csc_matrix((given["data"], given["indices"], given["indptr"]), given["shape"])
    )
X = adelie.matrix.sparse(X) if sparse.issparse(X) else np.asfortranarray(X)
groups, times = np.arange(0, X.shape[1], width), []
for _ in range(repeats):
    began = time.perf_counter()
    state = adelie.grpnet(
        X,
        adelie.glm.binomial(y) if is_logistic else adelie.glm.gaussian(y),
        groups=groups,
        penalty=np.ones(len(groups)),
        lmda_path=penalties,
        tol=tolerance,
        irls_tol=tolerance,
        early_exit=False,
        progress_bar=False,
    )
    times.append(time.perf_counter() - began)
np.savez(
    path.with_name("answer.npz"),
    points=np.column_stack([state.betas.toarray(), state.intercepts]),
    seconds=np.median(times),
)
