"""Derivatives by PyTorch's autograd."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from condgrad._autodiff.derivatives import Derivatives, require_scalar
from condgrad._autodiff.streams import mapped
from condgrad._points import EPSILON
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Shape
from condgrad.torch._tensors import widened

# The most entries of the seeds in one batched backward pass.
_MOST_SEED_ENTRIES = 1 << 20
# On a small array NumPy converts several times faster than PyTorch.
_IN_NUMPY: dict[Any, type] = {torch.float32: np.float32, torch.float64: np.float64}
_CPU = torch.device("cpu")


class Autograd(Derivatives):
    """A function of a tensor.

    Attributes
    ----------
    types : list of torch.dtype
        Those that x may be given in, the finest first. The first call that succeeds leaves one.
    """

    def __init__(
        self, fun: Callable[..., Any], shape: int | Shape, dtype: Any, device: Any
    ) -> None:
        self.types = _candidates(dtype)
        super().__init__(fun, shape, self.types[0].is_complex)
        self.device = torch.get_default_device() if device is None else torch.device(device)
        self.coarsest: float | None = None

    def call(self, x: Array, *batch: Any) -> tuple[Tensor, Tensor]:
        """Return x as a leaf, and the function's result with its graph."""
        if self.coarsest is not None:
            return self._call_in(self.types[0], x, batch)
        # PyTorch does not mix precisions in a product, so the function's data decide which fits.
        refusal = None
        for dtype in self.types:
            try:
                leaf, result = self._call_in(dtype, x, batch)
                if dtype != self.types[-1]:
                    _try_backward(result, leaf)
            except (RuntimeError, TypeError, ValueError) as error:
                refusal = refusal if refusal and _is_about_types(error) else error
                if not _is_about_types(error):
                    break
            else:
                if result.requires_grad:  # which an infinite constant does not
                    self.types, self.coarsest = [dtype], _coarsest_epsilon(result)
                return leaf, result
        assert refusal is not None
        raise refusal

    def _call_in(self, dtype: torch.dtype, x: Array, batch: Any) -> tuple[Tensor, Tensor]:
        if not torch.is_grad_enabled() or torch.is_inference_mode_enabled():
            with torch.inference_mode(False), torch.enable_grad():
                return self._call_in(dtype, x, batch)
        leaf = _tensor(x, dtype, self.device).requires_grad_()
        # The function may write to its arguments, which PyTorch forbids of a leaf.
        result = self.fun(leaf.clone(), *(batch and mapped(partial(self._copy, dtype), batch)))
        if isinstance(result, float) and result == math.inf:  # outside the function's domain
            result = torch.tensor(result)
        if not isinstance(result, Tensor) or not result.is_floating_point():
            got = f"one of {result.dtype}" if isinstance(result, Tensor) else repr(result)
            raise OracleError(f"fun must return a real floating-point tensor, but returned {got}")
        if not result.requires_grad and result.isfinite().all():
            raise OracleError(
                "fun's result has no gradient: keep x in tensor operations, without item(), "
                "detach(), torch.tensor() or NumPy"
            )
        return leaf, result

    def _copy(self, dtype: torch.dtype, field: Any) -> Any:
        """Copy a field of a batch. NumPy's arrays become tensors, with floats in x's precision."""
        if isinstance(field, np.ndarray) and field.dtype.kind in "biufc":
            if field.dtype.kind in "fc":
                dtype = dtype.to_real() if field.dtype.kind == "f" else dtype.to_complex()
                return _tensor(field, dtype, self.device)
            return _tensor(field, None, self.device)
        return field.clone() if isinstance(field, Tensor) else field

    def placed(self, indices: Array) -> Any:
        with torch.inference_mode(False):
            return _tensor(indices, None, self.device)

    def epsilon(self, *batch: Any) -> float:
        if self.coarsest is None:
            with suppress(Exception):  # a trial may leave the domain; a real fault will come again
                self.call(np.full(self.shape, 1 / math.prod(self.shape)), *batch)
        return self.coarsest or EPSILON

    def values(self, x: Array, *batch: Any) -> Array:
        return _array(self.call(x, *batch)[1]).reshape(-1)

    def gradient(self, x: Array, *batch: Any) -> Array:
        leaf, result = self.call(x, *batch)
        require_scalar(result.shape)
        return _array(_backward(result, leaf, retain_graph=False))

    def expand(self, x: Array, *batch: Any) -> "_Graph":
        return _Graph(*self.call(x, *batch))

    def vjp(self, x: Array, slope: Array, *batch: Any) -> Array:
        leaf, result = self.call(x, *batch)
        return _array(_backward(result, leaf, _like(slope.reshape(result.shape), result)))

    def jacobian(self, x: Array, *batch: Any) -> Array:
        leaf, result = self.call(x, *batch)
        if result.numel() > leaf.numel():
            with suppress(RuntimeError):  # by columns, unless an operation has no second derivative
                seed, pulled = _transposed(result, leaf)
                return _rows(pulled, seed).T
        return _rows(result, leaf)

    def jacobian_change(self, x: Array, move: Array, *batch: Any) -> Array:
        leaf, result = self.call(x, *batch)
        seed, pulled = _transposed(result, leaf)
        return _rows(_backward(pulled, seed, _like(move, leaf), create_graph=True), leaf)


class _Graph:
    """One forward pass, which serves the value, the gradient and every Hessian product."""

    def __init__(self, leaf: Tensor, result: Tensor) -> None:
        require_scalar(result.shape)
        self.leaf, self.result = leaf, result.clone()  # the function may fill one tensor again

    def value(self) -> float:
        return self.result.item()

    def gradient(self) -> Array:
        return _array(_backward(self.result, self.leaf))

    @cached_property
    def _differentiable_gradient(self) -> Tensor:
        return _backward(self.result, self.leaf, create_graph=True)

    def hessian_product(self, direction: Array) -> Array:
        gradient = self._differentiable_gradient
        if not gradient.requires_grad:  # a linear function
            return np.zeros_like(direction)
        seed = _like(direction, self.leaf)
        return _array(_backward(gradient, self.leaf, seed))


def _backward(result: Tensor, leaf: Tensor, seed: Tensor | None = None, **options: Any) -> Tensor:
    if not result.requires_grad:  # only an infinite value gets this far without a graph
        return torch.full_like(leaf, math.inf)
    options.setdefault("retain_graph", True)
    (found,) = torch.autograd.grad(result, leaf, seed, allow_unused=True, **options)
    if found is None:
        raise OracleError("fun's result does not depend on x by any differentiable operation")
    return found


def _try_backward(result: Tensor, leaf: Tensor) -> None:
    """Raise if the types do not mix, which some losses find out only on the way back."""
    try:
        _backward(result, leaf, torch.ones_like(result))
    except (RuntimeError, OracleError) as error:
        if _is_about_types(error):
            raise


def _transposed(result: Tensor, leaf: Tensor) -> tuple[Tensor, Tensor]:
    """Return u and ``J.T @ u``. Going backward through that is a forward product with J."""
    seed = torch.zeros_like(result, requires_grad=True)
    return seed, _backward(result, leaf, seed, create_graph=True)


def _rows(result: Tensor, leaf: Tensor) -> Array:
    """Return the Jacobian as a matrix, several rows to a backward pass."""
    size, rows = result.numel(), np.zeros((result.numel(), leaf.numel()))
    if not result.requires_grad:  # the derivative of an affine map
        return rows
    stride = max(_MOST_SEED_ENTRIES // max(size, leaf.numel()), 1)
    for first in range(0, size, stride):
        seeds = _like(np.eye(min(stride, size - first), size, first), result)
        (found,) = torch.autograd.grad(
            result,
            leaf,
            seeds.reshape(-1, *result.shape),
            retain_graph=True,
            allow_unused=True,
            is_grads_batched=True,
        )
        if found is not None:
            rows[first : first + stride] = _array(found).reshape(len(seeds), -1)
    return rows


def _candidates(dtype: Any) -> list[torch.dtype]:
    if dtype is float:
        return [torch.float64, torch.float32]
    if dtype is complex:
        return [torch.complex128, torch.complex64]
    if not isinstance(dtype, torch.dtype):
        with suppress(TypeError):
            dtype = getattr(torch, np.dtype(dtype).name, dtype)
    if not (isinstance(dtype, torch.dtype) and (dtype.is_floating_point or dtype.is_complex)):
        raise TypeError(f"dtype must be float, complex or a type like torch.float32, got {dtype!r}")
    return [dtype]


def _is_about_types(error: Exception) -> bool:
    return any(word in str(error).lower() for word in ("double", "float64", "complex128", "dtype"))


def _coarsest_epsilon(result: Tensor) -> float:
    """Walk the graph, since a function may round on the way and widen its result again."""
    types, seen, waiting = {result.dtype}, set(), [result.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            types.update(each.dtype for each in getattr(node, "_input_metadata", ()))
            waiting += [source for source, _ in node.next_functions]
    return max(torch.finfo(t).eps for t in types if t.is_floating_point or t.is_complex)


def _tensor(array: Array, dtype: torch.dtype | None, device: torch.device) -> Tensor:
    # A copy, so that the function cannot change the solver's array.
    tensor = torch.from_numpy(np.array(array, _IN_NUMPY.get(dtype), order="C"))
    return tensor if dtype in _IN_NUMPY and device == _CPU else tensor.to(device, dtype)


def _like(array: Array, tensor: Tensor) -> Tensor:
    return _tensor(array, tensor.dtype, tensor.device)


def _array(tensor: Tensor) -> Array:
    if tensor.dtype in _IN_NUMPY and not tensor.is_sparse:
        return tensor.numpy(force=True).astype(float, order="C")
    values = widened(tensor.to_dense()).numpy(force=True)
    return values.astype(np.result_type(values, float), order="C")
