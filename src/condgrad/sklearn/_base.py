"""What the estimators share."""

import warnings
from typing import Any, TypeAlias

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from condgrad._core import Problem, Result, Status
from condgrad._run.solve import solve
from condgrad._support import checks, notices
from condgrad._support.errors import ConvergenceWarning

# What scikit-learn takes as a `random_state`.
Seed: TypeAlias = int | np.random.RandomState | None


class Solver(BaseEstimator):  # type: ignore[misc]
    """An estimator with the parameters `method`, `tol`, `max_iter` and `random_state`."""

    # What `fit` sets beyond the common attributes. The first is set only by a fit that succeeds.
    _learnt: tuple[str, ...] = ()

    def _forget(self) -> None:
        """Drop an earlier fit, so that none of it outlives a new one, even one that fails."""
        for name in ("result_", "gap_", "n_iter_", *self._learnt):
            self.__dict__.pop(name, None)

    def __sklearn_is_fitted__(self) -> bool:
        return any(hasattr(self, name) for name in ("result_", *self._learnt[:1]))

    def _validated(self, X: Any, *y: Any, **options: Any) -> Any:
        """Return what `validate_data` does, which by itself would drop a mask."""
        targets = [checks.unmasked("y", each) for each in y]
        return validate_data(self, checks.unmasked("X", X), *targets, **options)

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _solve(self, problem: Problem, x0: Any = None) -> Result:
        """Solve, keep the certificate, and warn as scikit-learn does."""
        with notices.silenced(ConvergenceWarning):
            result = solve(
                problem, self.method, x0=x0, tol=self.tol, max_iter=self.max_iter, seed=self._seed()
            )
        if result.status == Status.INTERRUPTED:  # or a grid search would carry on
            raise KeyboardInterrupt
        if not result.success:
            warnings.warn(result.message, exceptions.ConvergenceWarning, stacklevel=3)
        self.result_, self.gap_, self.n_iter_ = result, result.gap, max(result.n_iter, 1)
        return result
