"""What the estimators share."""

import warnings
from typing import Any, TypeAlias

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._run.solve import solve
from condgrad._support.errors import ConvergenceWarning

# What scikit-learn takes as a `random_state`.
Seed: TypeAlias = int | np.random.RandomState | None


class Solver(BaseEstimator):  # type: ignore[misc]
    """An estimator with the parameters `method`, `tol`, `max_iter` and `random_state`."""

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _solve(self, problem: Problem, x0: Any = None) -> Result:
        """Solve, keep the certificate, and warn as scikit-learn does."""
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = solve(
                problem, self.method, x0=x0, tol=self.tol, max_iter=self.max_iter, seed=self._seed()
            )
        if result.status == Status.INTERRUPTED:  # or a grid search would carry on
            raise KeyboardInterrupt
        if not result.success:
            warnings.warn(result.message, exceptions.ConvergenceWarning, stacklevel=3)
        self.result_, self.gap_, self.n_iter_ = result, result.gap, max(result.n_iter, 1)
        return result
