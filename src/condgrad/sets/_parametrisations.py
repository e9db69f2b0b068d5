"""The smooth maps onto the built-in sets; see `protocols.Parametrisation`."""

from abc import abstractmethod
from typing import Any, cast

import numpy as np

from condgrad._linalg.spectral import hermitian_part, root_factor, thin_svd, top_outside
from condgrad._points import LowRank, Structured
from condgrad._points.algebra import flatten, published, unflatten
from condgrad._support import threads
from condgrad._support.resumable import Saved, declare
from condgrad._support.types import Array, Point
from condgrad.protocols import Parametrisation, SemidefiniteForm
from condgrad.sets._iterative import descent_of

# Every parametrisation is flat on the boundary. A start this far inside can still move.
_INSIDE = 1e-10


class BoxParametrisation(Parametrisation):
    """The map ``x = centre + half_width * sin(z)`` onto a box."""

    def __init__(self, lower: Array, upper: Array, x: Array) -> None:
        self.lower, self.upper = lower, upper
        self.centre, self.half_width = (lower + upper) / 2, (upper - lower) / 2
        sine = (x - self.centre) / np.where(self.half_width > 0, self.half_width, 1.0)
        self.start = np.arcsin(np.clip(sine, _INSIDE - 1, 1 - _INSIDE)).ravel()
        self.shape = x.shape

    def point(self, z: Array) -> Array:
        x = self.centre + self.half_width * np.sin(z).reshape(self.shape)
        return np.clip(x, self.lower, self.upper)

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return np.asarray((gradient * self.half_width).ravel() * np.cos(z))

    def curvature(self, x: Array, gradient: Array, diagonal: Array | None) -> Array | None:
        if diagonal is None:
            return None
        room = (self.upper - x) * (x - self.lower)
        return np.ravel(diagonal * room + np.abs(gradient) * self.half_width)


class LpParametrisation(Parametrisation):
    """The map ``x = radius * u / (sum(|u|^p) + slack^2)^(1/p)`` onto an lp ball.

    Here z holds u and the slack. For p below 2, it holds ``sign(u) |u|^(p/2)`` in place of u, which
    keeps the sum smooth.
    """

    def __init__(self, radius: float, p: float, x: Array) -> None:
        self.radius, self.p, self.like = radius, p, x
        self.power = max(2 / p, 1.0)
        sizes = np.abs(x) / (radius or 1.0)
        slack = np.sqrt(max(1 - (sizes**p).sum(), _INSIDE))
        self.start = np.append(flatten(np.sign(x) * sizes ** (1 / self.power)), slack)

    def _parts(self, z: Array) -> tuple[Array, Array, Array, float]:
        """Return the signs, the sizes, the sizes to the power below the sum's, and the sum."""
        entries = unflatten(z[:-1], self.like)
        sizes = np.abs(entries)
        lowered = sizes ** (self.p * self.power - 1)
        return np.sign(entries), sizes, lowered, float(np.vdot(lowered, sizes)) + z[-1] ** 2

    def point(self, z: Array) -> Array:
        signs, sizes, _, total = self._parts(z)
        return signs * sizes**self.power * (self.radius / total ** (1 / self.p))

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        signs, sizes, lowered, total = self._parts(z)
        # For a complex entry the power stretches the size, and leaves the phase alone.
        radial = signs * (signs.conj() * gradient).real
        stretched = sizes ** (self.power - 1) * (gradient + (self.power - 1) * radial)
        outward = np.vdot(gradient, x).real / total
        entries = self.radius / total ** (1 / self.p) * stretched
        entries -= outward * self.power * signs * lowered
        return np.append(flatten(entries), -outward * 2 * z[-1] / self.p)

    def curvature(self, x: Array, gradient: Array, diagonal: Array | None) -> Array | None:
        if diagonal is None:
            return None
        sizes = np.abs(unflatten(self.start[:-1], x))
        sizes = np.maximum(sizes, 0.1 * sizes.mean())
        price = abs(np.vdot(gradient, x).real)
        exponent = self.p * self.power
        entries = diagonal * (self.radius * self.power * sizes ** (self.power - 1)) ** 2
        entries += price * self.power * (exponent - 1) * sizes ** (exponent - 2)
        slack = price + self.start[-1] ** 2 * np.vdot(diagonal * x, x).real
        return np.append(entries, slack)


class QuadraticParametrisation(Parametrisation):
    """The map ``x = size * product(w) / |z|^2``, where `product` is quadratic.

    Here z holds w and a slack. A slack that starts at zero stays there, which gives the sets with a
    fixed trace or sum.
    """

    def __init__(self, size: float, weights: Array, used: float | None) -> None:
        self.size = size
        slack = 0.0 if used is None else np.sqrt(max(1 - used, _INSIDE))
        self.start = np.append(flatten(weights), slack)
        self.like = weights

    @abstractmethod
    def product(self, weights: Array, scale: float) -> Array:
        """Return `scale` times the quadratic map."""

    @abstractmethod
    def adjoint(self, weights: Array, gradient: Array) -> Array:
        """Return the gradient of ``<gradient, product(weights)>`` in the weights."""

    def point(self, z: Array) -> Array:
        return self.product(unflatten(z[:-1], self.like), self.size / (z @ z))

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        total = z @ z
        in_z = np.append(flatten(self.adjoint(unflatten(z[:-1], self.like), gradient)), 0.0)
        in_z -= (in_z @ z / total) * z  # x does not change along z
        in_z *= self.size / total
        return in_z

    def save_state(self) -> Saved:
        return {"shape": self.like.shape}  # all else follows from the set

    def load_state(self, saved: Saved) -> None:
        self.like = np.empty(saved["shape"], self.like.dtype)


class GroupParametrisation(QuadraticParametrisation):
    """The map onto a group l1 ball, with ``product = 2 * gate[group] * direction``.

    A gate is one number that scales all the entries of its group.
    """

    def __init__(self, radius: float, groups: Array, norms: Array, x: Array, g: Array) -> None:
        self.groups, self.shape = groups, x.shape
        shares = norms / (radius or 1.0)
        # A gate at zero has no gradient, so each starts above it, along the negative gradient.
        gates = np.sqrt(np.maximum(shares, _INSIDE / len(shares)) / 2)
        facing = np.where(norms[groups] > 0, x.ravel(), -g.ravel())
        lengths = np.sqrt(np.bincount(groups, np.abs(facing) ** 2))
        directions = facing * (gates / np.where(lengths > 0, lengths, 1.0))[groups]
        super().__init__(radius, np.append(directions, gates), shares.sum())

    def product(self, weights: Array, scale: float) -> Array:
        directions, gates = np.split(weights, [len(self.groups)])
        return (2 * scale * gates[self.groups] * directions).reshape(self.shape)

    def adjoint(self, weights: Array, gradient: Array) -> Array:
        directions, gates = np.split(weights, [len(self.groups)])
        flat = gradient.ravel()
        return 2 * np.append(gates[self.groups] * flat, np.bincount(self.groups, directions * flat))


class SimplexParametrisation(QuadraticParametrisation):
    """The map onto a simplex, with ``product = w^2``."""

    def __init__(self, total: float, x: Array) -> None:
        super().__init__(total, np.sqrt(np.maximum(x / (total or 1.0), _INSIDE / x.size)), None)

    def product(self, weights: Array, scale: float) -> Array:
        return scale * weights**2

    def adjoint(self, weights: Array, gradient: Array) -> Array:
        return np.asarray(2 * weights * gradient)


def _widen(factor: Array, spare: Array, used: float) -> Array:
    """Append faint columns to a factor, so that its rank can grow."""
    return np.hstack([factor, spare * np.sqrt(1e-8 * max(used, _INSIDE))])


class NuclearParametrisation(QuadraticParametrisation):
    """The map onto a nuclear ball, with ``product = 2 * left @ right.H``; w stacks the two."""

    def __init__(self, radius: float, x: Array, gradient: Array) -> None:
        self.n_rows = len(x)
        left, values, right = thin_svd(x / (radius or 1.0))
        rank = int(np.count_nonzero(values > 1e-13 * values[0]))
        left, right = left[:, :rank], right[:rank].conj().T
        factors = np.vstack([left, right]) * np.sqrt(values[:rank] / 2)
        unexplored = gradient - left @ (left.conj().T @ gradient)
        left, _, right = thin_svd(-unexplored)
        spare = np.vstack([left, right.conj().T])[:, : min(len(values) - rank, rank + 10)]
        super().__init__(radius, _widen(factors, spare, values.sum()), values.sum())

    def product(self, weights: Array, scale: float) -> Array:
        return (2 * scale * weights[: self.n_rows]) @ weights[self.n_rows :].conj().T

    def adjoint(self, weights: Array, gradient: Array) -> Array:
        left, right = weights[: self.n_rows], weights[self.n_rows :]
        return 2 * np.vstack([gradient @ right, gradient.conj().T @ left])


class SpectrahedronParametrisation(QuadraticParametrisation):
    """The map onto a spectrahedron, with ``product = w @ w.H`` for a thin factor w.

    Faint columns that cost more than the mean leave it, and the cheapest new directions join.
    Points and gradients may be `Structured`, and pass for arrays through the hooks.
    """

    def __init__(self, form: SemidefiniteForm, x: Point, gradient: Any) -> None:
        self.pattern = x.pattern if isinstance(x, Structured) else None
        factor = root_factor(published(x), 1e-13) / np.sqrt(form.trace or 1.0)
        weights = np.linalg.norm(factor, axis=0) ** 2
        axes, shares = factor / np.sqrt(weights), weights / weights.max(initial=1e-300)
        costs = 0.5 * (axes.conj() * self.adjoint(axes, gradient)).real.sum(axis=0)
        used, level = weights.sum(), weights @ costs
        kept = factor[:, (shares > 1e-6) | (costs < level)]
        count, rng = max(kept.shape[1] // 2, 8), np.random.default_rng(len(weights))
        descent = descent_of(gradient) if self.pattern else -hermitian_part(gradient)
        spare = top_outside(descent, axes[:, shares > 1e-4], count, rng)[1]
        is_cheap = (spare.conj() * self.adjoint(spare, gradient)).real.sum(axis=0) < 2 * level
        widened = _widen(kept, spare[:, is_cheap][:, : len(kept) - kept.shape[1]], used)
        super().__init__(form.trace, widened, used if form.at_most else None)

    def product(self, weights: Array, scale: float) -> Array:
        if self.pattern:
            return cast(Array, self.pattern.low_rank(LowRank(scale * weights, weights)))
        return threads.product(scale * weights, weights.conj().T)

    def adjoint(self, weights: Array, gradient: Any) -> Array:
        if self.pattern:
            weights = np.ascontiguousarray(weights)
            return np.add(*np.split(self.pattern.products(gradient.entries, weights, weights), 2))
        return threads.product(gradient, weights) + threads.product(gradient.conj().T, weights)


class SpectralParametrisation(Parametrisation):
    """The map ``x = 2 * radius * Z @ inv(I + Z.H @ Z)`` onto a spectral ball.

    It takes a singular value s of Z to ``radius * 2s / (1 + s^2)``.
    """

    def __init__(self, radius: float, x: Array) -> None:
        self.radius, self.is_wide = radius, x.shape[0] < x.shape[1]
        left, values, right = thin_svd(self._tall(x) / (radius or 1.0))
        values = np.minimum(values, 1 - _INSIDE)
        self.like = left * (values / (1 + np.sqrt(1 - values**2))) @ right
        self.start = flatten(self.like)

    def _tall(self, matrix: Array) -> Array:
        return matrix.T if self.is_wide else matrix

    def _parts(self, z: Array) -> tuple[Array, Array]:
        matrix = unflatten(z, self.like)
        return matrix, np.linalg.inv(np.eye(matrix.shape[1]) + matrix.conj().T @ matrix)

    def point(self, z: Array) -> Array:
        matrix, inverse = self._parts(z)
        return np.ascontiguousarray(self._tall(2 * self.radius * matrix @ inverse))

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        matrix, inverse = self._parts(z)
        damped = self._tall(gradient) @ inverse
        coupling = 2 * hermitian_part(inverse @ matrix.conj().T @ damped)
        return flatten(2 * self.radius * (damped - matrix @ coupling))


class ProductParametrisation(Parametrisation):
    """One parametrisation for each block of a flattened variable."""

    _saved = declare("parts", ends="parameter_ends")

    def __init__(self, parts: list[Parametrisation], blocks: list[Array], like: Array) -> None:
        self.parts, self.like = parts, like
        self.shapes = [block.shape for block in blocks]
        self.block_ends = np.cumsum([block.size for block in blocks])[:-1]
        self.parameter_ends = np.cumsum([len(part.start) for part in parts])[:-1]
        self.start = np.concatenate([part.start for part in parts])

    def point(self, z: Array) -> Array:
        pairs = zip(self.parts, np.split(z, self.parameter_ends), strict=True)
        blocks = [part.point(piece).ravel() for part, piece in pairs]
        return np.concatenate(blocks).reshape(self.like.shape)

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        pieces = np.split(z, self.parameter_ends)
        points, slopes = (np.split(a.ravel(), self.block_ends) for a in (x, gradient))
        blocks = zip(self.parts, pieces, points, slopes, self.shapes, strict=True)
        pulled = [part.pull_back(z, x.reshape(to), g.reshape(to)) for part, z, x, g, to in blocks]
        return np.concatenate(pulled)
