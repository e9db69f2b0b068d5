"""The linear minimisation oracles of the norm balls, in tensor operations.

None of them reads a value back from the device, so none makes the processor wait for it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.linalg import vector_norm

from condgrad import sets
from condgrad.sets._iterative import LARGEST_DIRECT
from condgrad.torch._tensors import length

Lmo: TypeAlias = Callable[[Tensor], Tensor]

# The subspace iteration for a large matrix: how many vectors, and how many products with each.
_WIDTH, _SWEEPS = 8, 8


def tensor_lmo(domain: Any, like: Tensor) -> Lmo | None:
    """Return a set's LMO for gradients like this tensor; None if it has only its own in NumPy."""
    # By the method and not by the class, so that a subclass's own `lmo` is respected.
    match getattr(domain.lmo, "__func__", None):
        case sets.L1Ball.lmo:
            return partial(_l1, domain.radius)
        case sets.LpBall.lmo:
            special = {1.0: _l1, 2.0: _l2, math.inf: _max_norm}
            return partial(special.get(domain.p, partial(_lp, domain.p)), domain.radius)
        case sets.MaxNormBall.lmo:
            return partial(_max_norm, domain.radius)
        case sets.KSparsePolytope.lmo if domain.k >= like.numel():
            return partial(_max_norm, domain.radius)
        case sets.KSparsePolytope.lmo:
            return partial(_k_sparse, domain.k, domain.radius)
        case sets.ColumnL1Ball.lmo:
            return partial(_column_l1, domain.radius)
        case sets.GroupL1Ball.lmo:
            labels = torch.tensor(domain.groups, device=like.device).expand(like.shape).flatten()
            return partial(_group, labels, int(domain.groups.max()) + 1, domain.radius)
        case sets.NuclearBall.lmo:
            return partial(_nuclear, domain.radius)
        case sets.SpectralBall.lmo:
            return partial(_spectral, domain.radius)
        case sets.Box.lmo:
            return partial(_box, like.new_tensor(domain.lower), like.new_tensor(domain.upper))
    return None


def is_entrywise(lmo: Lmo | None) -> bool:
    """Tell whether this is the LMO of a set that bounds each entry on its own."""
    return isinstance(lmo, partial) and lmo.func in (_box, _max_norm)


def unit(g: Tensor) -> Tensor:
    """Return `g` scaled to length 1, or zeros."""
    return _l2(-1.0, g)


def _inverse(size: Tensor) -> Tensor:
    """Return ``1 / size``, kept finite: an estimate that gets no new gradients fades to nothing."""
    return size.clamp(min=torch.finfo(size.dtype).tiny).reciprocal_()


def _signs(g: Tensor) -> Tensor:
    return g * _inverse(g.abs()) if g.is_complex() else g.sign()


def _balanced(g: Tensor) -> Tensor:
    """Return `g` with a largest entry of 1, so that its powers neither overflow nor vanish."""
    return g * _inverse(g.abs().amax())


def _l2(radius: float, g: Tensor) -> Tensor:
    # Below this length the squares vanish. The answer then falls short, but stays in the ball.
    shortest = 1e3 * math.sqrt(torch.finfo(g.dtype).tiny)
    return g / length(g).clamp_(min=shortest).div_(-radius)


def _lp(p: float, radius: float, g: Tensor) -> Tensor:
    sizes = g.abs()
    sizes /= sizes.amax().clamp_(min=torch.finfo(sizes.dtype).tiny)  # exactly 1 at the largest
    powers = sizes ** (1 / (p - 1))
    return _signs(g) * powers * (-radius / (powers * sizes).sum().clamp_(min=1.0) ** (1 / p))


def _box(lower: Tensor, upper: Tensor, g: Tensor) -> Tensor:
    return torch.where(g > 0, lower, upper)


def _max_norm(radius: float, g: Tensor) -> Tensor:
    return _signs(g).mul_(-radius)


def _signs_at(rows: Tensor, radius: float, g: Tensor) -> Tensor:
    return torch.zeros_like(g).scatter_(0, rows, -radius * _signs(g.gather(0, rows)))


def _column_l1(radius: float, g: Tensor) -> Tensor:
    return _signs_at(g.abs().argmax(0, keepdim=True), radius, g)


def _l1(radius: float, g: Tensor) -> Tensor:
    return _column_l1(radius, g.flatten()).view(g.shape)


def _k_sparse(k: int, radius: float, g: Tensor) -> Tensor:
    flat = g.flatten()
    return _signs_at(flat.abs().topk(k, sorted=False).indices, radius, flat).view(g.shape)


def _group(labels: Tensor, n_groups: int, radius: float, g: Tensor) -> Tensor:
    flat = _balanced(g).flatten()
    best = flat.new_zeros(n_groups).index_add_(0, labels, flat.square()).argmax()
    return _l2(radius, flat * (labels == best)).view(g.shape)


def _nuclear(radius: float, g: Tensor) -> Tensor:
    if g.shape[0] > g.shape[1]:
        return _nuclear(radius, g.mH).mH
    g = _balanced(g)
    if len(g) <= LARGEST_DIRECT:
        left = _top_left_vector(g)
    else:  # the vertex is then in the set, but may fall a little short of the best
        basis = g.index_select(1, vector_norm(g, dim=0).topk(_WIDTH).indices)
        for _ in range(_SWEEPS):
            basis = torch.linalg.qr(g @ (basis.mH @ g).mH).Q
        left = basis @ _top_left_vector(basis.mH @ g)
    return torch.outer(left * _has_entries(g, 1), _l2(radius, left.conj() @ g))


def _top_left_vector(g: Tensor) -> Tensor:
    # Squaring costs the small singular values their accuracy, but not the top one.
    return torch.linalg.eigh(g @ g.mH).eigenvectors[:, -1]


def _spectral(radius: float, g: Tensor) -> Tensor:
    left, _, right = torch.linalg.svd(_balanced(g), full_matrices=False)
    return (-radius * left * _has_entries(g, 1)[:, None]) @ (right * _has_entries(g, 0))


def _has_entries(g: Tensor, axis: int) -> Tensor:
    """Mark the rows or columns that are not zero. Singular vectors may stray into the others."""
    return g.abs().amax(axis) > 0
