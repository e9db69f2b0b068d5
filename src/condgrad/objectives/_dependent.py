"""Expectations whose sampling law depends on the variable."""

from collections.abc import Callable
from typing import Any

import numpy as np

from condgrad._points import norm
from condgrad._support.own import safely
from condgrad._support.resumable import Saved
from condgrad._support.types import Array, Shape
from condgrad.objectives._base import Objective
from condgrad.objectives._user import Expectation


class DependentExpectation(Expectation):
    """The expectation of ``f(x; z)`` over samples z from a law ``p(z; x)`` that moves with x.

    With the score ``s = grad log p``, one sample estimates the gradient by ``grad f + f s``, and
    the Hessian by ``f s s' + hess f + grad f s' + s grad f' + f hess log p``.

    Unlike those of `Expectation`, these functions return one entry for each sample of the batch,
    along the first axis.

    Parameters
    ----------
    fun, grad, score : callable
        ``fun(x, batch)``, ``grad(x, batch)`` and ``score(x, batch)``.
    samples : callable
        ``samples(rng, size, x)`` returns a batch from the law at x.
    hessp, score_hessp : callable, optional
        ``hessp(x, v, batch)`` is the Hessian of f times v, and `score_hessp` that of ``log p``.
        One that is left out is replaced by a central difference of gradients.
    shape, check_size, convex
        As for `Expectation`.

    References
    ----------
    Zhang, Shen, Mokhtari, Hassani and Karbasi (2020), "One Sample Stochastic Frank-Wolfe".
    """

    def __init__(
        self,
        fun: Callable[[Array, Any], Any],
        grad: Callable[[Array, Any], Any],
        samples: Callable[[np.random.Generator, int, Array], Any],
        *,
        score: Callable[[Array, Any], Any],
        shape: int | Shape,
        hessp: Callable[[Array, Array, Any], Any] | None = None,
        score_hessp: Callable[[Array, Array, Any], Any] | None = None,
        check_size: int = 1000,
        convex: bool | None = None,
    ) -> None:
        super().__init__(fun, grad, (), shape=shape, check_size=check_size, convex=convex)
        self._samples, self._score = samples, score
        self._hessp, self._score_hessp = hessp, score_hessp

    def _for_run(self, rng: np.random.Generator) -> Any:
        return _DependentDraws(self, int(rng.integers(2**63)))

    def value(self, x: Array) -> float:
        return _DependentDraws(self, 0).value(x)

    def gradient(self, x: Array) -> Array:
        return _DependentDraws(self, 0).gradient(x)

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        return safely(self._samples, rng, size, x)

    def _terms(self, x: Array, batch: Any) -> tuple[Array, Array, Array]:
        """Return the values, and the gradients and scores with one flat row for each sample."""
        values = np.asarray(safely(self._fun, x, batch), float)
        gradients, scores = self._call_gradient(x, batch), np.asarray(safely(self._score, x, batch))
        if values.ndim != 1 or not gradients.shape == scores.shape == (len(values), *self.shape):
            raise ValueError(
                "fun, grad and score must return one entry for each sample, but their shapes are "
                f"{values.shape}, {gradients.shape} and {scores.shape}"
            )
        return values, gradients.reshape(len(values), -1), scores.reshape(len(values), -1)

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        values, gradients, scores = self._terms(x, batch)
        return (gradients.mean(axis=0) + values @ scores / len(values)).reshape(self.shape)

    def _batch_hessian_product(self, x: Array, move: Array, batch: Any) -> Array:
        """Return the mean of the samples' Hessian estimates, times `move`."""
        values, gradients, scores = self._terms(x, batch)

        def along_move(given: Callable[..., Any] | None, derivative: Callable[..., Any]) -> Array:
            if given is not None:
                return np.reshape(safely(given, x, move, batch), gradients.shape)
            reach = 1e-6 * max(norm(x), norm(move)) / (norm(move) or 1.0) or 1.0
            ahead, behind = (
                np.array(safely(derivative, x + t * move, batch)) for t in (reach, -reach)
            )
            return (ahead - behind).reshape(gradients.shape) / (2 * reach)

        score_rates, rates = scores @ move.ravel(), gradients @ move.ravel()
        total = (values * score_rates + rates) @ scores + score_rates @ gradients
        total += along_move(self._hessp, self._call_gradient).sum(axis=0)
        total += values @ along_move(self._score_hessp, self._score)
        return (total / len(values)).reshape(self.shape)


class _DependentDraws(Objective):
    """Such an expectation during one run. Every check draws its batch from the same seed."""

    n_samples = None

    def __init__(self, given: DependentExpectation, check_seed: int) -> None:
        self.given, self.check_seed, self.check_size = given, check_seed, given.check_size
        self.shape, self.convex, self.fun = given.shape, given.convex, given._fun
        self.draw_samples, self.batch_gradient = given.draw_samples, given.batch_gradient
        self.batch_hessian_product = given._batch_hessian_product

    def _check_batch(self, x: Array) -> Any:
        return self.draw_samples(np.random.default_rng(self.check_seed), self.check_size, x)

    def value(self, x: Array) -> float:
        return np.mean(safely(self.fun, x, self._check_batch(x)))

    def gradient(self, x: Array) -> Array:
        return self.batch_gradient(x, self._check_batch(x))

    def drawn(self) -> Saved:
        return {"check_seed": self.check_seed}

    def load_drawn(self, saved: Saved) -> None:
        self.check_seed = saved["check_seed"]
