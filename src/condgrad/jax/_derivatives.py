"""Derivatives by JAX's transformations, compiled."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from condgrad._autodiff.derivatives import Derivatives, require_scalar
from condgrad._support.errors import OracleError
from condgrad._support.types import Array, Shape

_Function: TypeAlias = Callable[..., Any]

# Each size of batch is compiled anew. Beyond this many sizes, a batch is cut into powers of two.
_MOST_SIZES = 4


class Transformed(Derivatives):
    """A function of a JAX array."""

    def __init__(self, fun: _Function, shape: int | Shape, dtype: Any, jit: bool) -> None:
        self.given = np.dtype(dtype)
        if not jnp.issubdtype(self.given, jnp.inexact):
            raise TypeError(f"dtype must be float, complex or a type like float32, got {dtype!r}")
        is_named = dtype is not float and dtype is not complex
        if is_named and jax.dtypes.canonicalize_dtype(self.given) != self.given:
            raise ValueError(
                f"JAX has {self.given} turned off; call jax.config.update('jax_enable_x64', True) "
                "before making any array"
            )
        super().__init__(fun, shape, self.given.kind == "c")
        self.may_compile = jit
        # A point that is in the domain, as far as is known. There the function shows its types.
        self.inside = np.full(self.shape, 1 / math.prod(self.shape))
        self.sizes: set[int] = set()
        self.compiled: dict[_Function, Compiled] = {}
        self.epsilons: dict[np.dtype[Any], float] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"compiled": {}}

    @property
    def jit(self) -> bool:
        """Whether to compile, which `jax.disable_jit` can also forbid."""
        return self.may_compile and not jax.config.jax_disable_jit  # type: ignore[attr-defined]

    def run(self, transform: _Function, *arguments: Any) -> Any:
        """Return ``transform(fun, *arguments)``."""
        if (compiled := self.compiled.get(transform)) is None:
            plain = partial(transform, partial(_checked, self.fun))
            compiled = self.compiled[transform] = Compiled(plain)
        try:
            if self.jit:
                return compiled(*arguments)
            return compiled.function(*jax.tree.map(_on_device, arguments))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            error.add_note(
                "condgrad.jax compiles fun. Hold its data in JAX arrays, and pass jit=False if it "
                "branches on values."
            )
            raise

    def cast(self, x: Array) -> Array:
        """Return a point in the type in which JAX will compute."""
        return x.astype(jax.dtypes.canonicalize_dtype(self.given), copy=False)

    def placed(self, indices: Array) -> Any:
        return jax.device_put(indices.astype(np.int32))

    def epsilon(self, *batch: Any) -> float:
        dtype = jax.dtypes.canonicalize_dtype(self.given)  # which can change between runs
        if dtype not in self.epsilons:
            x, types = jnp.asarray(self.inside, dtype), [dtype]
            if self.jit:
                types += _types_downstream(jax.make_jaxpr(self.fun)(x, *batch).jaxpr)
            else:  # only the derivative can be traced, but it passes through the same types
                batch = jax.tree.map(_on_device, batch)
                try:
                    value, pull_back = jax.vjp(lambda at: _checked(self.fun, at, *batch), x)
                except Exception:  # a trial may leave the domain; a real fault will come again
                    value = jnp.asarray(math.inf)
                if not jnp.isfinite(value).all():
                    return float(jnp.finfo(dtype).eps)
                types += _types_downstream(jax.make_jaxpr(pull_back)(value).jaxpr)
            self.epsilons[dtype] = max(float(jnp.finfo(each).eps) for each in types)
        return self.epsilons[dtype]

    def values(self, x: Array, *batch: Any) -> Array:
        values = np.array(self.run(_values, self.cast(x), *batch), float)
        if not self.jit and np.isfinite(values).all():
            self.inside = x
        return values

    def gradient(self, x: Array, *batch: Any) -> Array:
        return np.asarray(self.run(_gradient, self.cast(x), *batch)).astype(self.dtype)

    def expand(self, x: Array, *batch: Any) -> "_Fused":
        return _Fused(self, self.cast(x), batch)

    def vjp(self, x: Array, slope: Array, *batch: Any) -> Array:
        return np.array(self.run(_vjp, self.cast(x), slope, *batch), float)

    def jacobian(self, x: Array, *batch: Any) -> Array:
        return np.array(self.run(_jacobian, self.cast(x), *batch), float)

    def jacobian_change(self, x: Array, move: Array, *batch: Any) -> Array:
        return np.array(self.run(_jacobian_change, self.cast(x), self.cast(move), *batch), float)

    def mean_gradient(self, x: Array, indices: Array) -> Array:
        size = len(indices)
        if size in self.sizes or len(self.sizes) < _MOST_SIZES:
            self.sizes.add(size)
            return super().mean_gradient(x, indices)
        lengths = [1 << bit for bit in range(size.bit_length()) if size >> bit & 1]
        parts = np.split(np.asarray(indices), np.cumsum(lengths)[:-1])
        return np.sum([len(part) / size * self.gradient(x, part) for part in parts], axis=0)


class _Fused:
    """The value and the gradient come from one call, since a solver nearly always wants both."""

    def __init__(self, owner: Transformed, x: Array, batch: tuple[Any, ...]) -> None:
        self.owner, self.x, self.batch = owner, x, batch

    @cached_property
    def _both(self) -> tuple[jax.Array, jax.Array]:
        return self.owner.run(_value_and_gradient, self.x, *self.batch)

    def value(self) -> float:
        if math.isfinite(value := float(self._both[0])):
            self.owner.inside = self.x
        return value

    def gradient(self) -> Array:
        return np.asarray(self._both[1]).astype(self.owner.dtype)

    def hessian_product(self, direction: Array) -> Array:
        product = self.owner.run(_hessian_product, self.x, self.owner.cast(direction), *self.batch)
        return np.asarray(product).astype(self.owner.dtype)


def _on_device(leaf: Any) -> Any:
    is_numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind not in "OSUMm"
    return jnp.asarray(leaf) if is_numeric else leaf


def _checked(fun: _Function, x: jax.Array, *batch: Any) -> jax.Array:
    result = fun(x, *batch)
    # Any other Python float may come from `item()`, which silently loses the gradient.
    if isinstance(result, float) and result == math.inf:
        return jnp.asarray(result, x.real.dtype)
    if not jnp.issubdtype(getattr(result, "dtype", object), jnp.floating):
        got = getattr(result, "dtype", type(result).__name__)
        raise OracleError(f"fun must return a real floating-point array, but returned {got}")
    return result


def _values(fun: _Function, x: jax.Array, *batch: Any) -> jax.Array:
    return fun(x, *batch).reshape(-1)


def _value_and_gradient(fun: _Function, x: jax.Array, *batch: Any) -> tuple[jax.Array, jax.Array]:
    def scalar(at: jax.Array) -> jax.Array:
        result = fun(at, *batch)
        require_scalar(result.shape)
        return result.reshape(())

    value, gradient = jax.value_and_grad(scalar)(x)
    return value, gradient.conj()  # JAX's own is df/d(real) - 1j * df/d(imag)


def _gradient(fun: _Function, x: jax.Array, *batch: Any) -> jax.Array:
    return _value_and_gradient(fun, x, *batch)[1]


def _hessian_product(fun: _Function, x: jax.Array, direction: jax.Array, *batch: Any) -> jax.Array:
    return jax.jvp(lambda at: _gradient(fun, at, *batch), (x,), (direction,))[1]


def _vjp(fun: _Function, x: jax.Array, slope: jax.Array, *batch: Any) -> jax.Array:
    values, pull_back = jax.vjp(lambda at: _values(fun, at, *batch), x)
    return pull_back(slope.astype(values.dtype))[0]


def _jacobian(fun: _Function, x: jax.Array, *batch: Any) -> jax.Array:
    values = partial(_values, fun)
    if math.prod(values(x, *batch).shape) > x.size:
        try:
            return jax.jacfwd(values)(x, *batch)
        except TypeError:  # a `custom_vjp` has no forward mode
            pass
    return jax.jacrev(values)(x, *batch)


def _jacobian_change(fun: _Function, x: jax.Array, move: jax.Array, *batch: Any) -> jax.Array:
    return jax.jvp(lambda at: _jacobian(fun, at, *batch), (x,), (move,))[1]


def _types_downstream(program: Any) -> Iterator[Any]:
    """Yield the floating-point types of what a traced program computes from its first argument."""
    reached = {id(program.invars[0])}
    for equation in program.eqns:
        if any(id(variable) in reached for variable in equation.invars):
            reached.update(map(id, equation.outvars))
            yield from _types_within(equation)


def _types_within(equation: Any) -> Iterator[Any]:
    for variable in equation.outvars:
        if jnp.issubdtype(dtype := getattr(variable.aval, "dtype", object), jnp.inexact):
            yield dtype
    for setting in equation.params.values():
        for program in setting if isinstance(setting, tuple | list) else [setting]:
            for nested in getattr(program, "eqns", ()):
                yield from _types_within(nested)


class Compiled:
    """As `jax.jit`, but the arrays that the function closes over are passed in as arguments.

    `jax.jit` builds them into each program, which for a large data set takes seconds and a copy,
    once for every derivative and size of batch.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.programs: dict[object, tuple[Callable[..., Any], list[jax.Array]]] = {}

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        kinds = [(getattr(a, "shape", ()), getattr(a, "dtype", type(a))) for a in leaves]
        key = structure, jax.config.jax_enable_x64, *kinds  # type: ignore[attr-defined]
        if (known := self.programs.get(key)) is None:
            known = self.programs[key] = self._trace(arguments)
        program, data = known
        return program(data, leaves)

    def _trace(self, arguments: Any) -> tuple[Callable[..., Any], list[jax.Array]]:
        traced, shapes = jax.make_jaxpr(self.function, return_shape=True)(*arguments)
        code, results = traced.jaxpr, jax.tree.structure(shapes)

        def program(data: list[jax.Array], leaves: list[Any]) -> Any:
            return jax.tree.unflatten(results, jax.core.eval_jaxpr(code, data, *leaves))

        return jax.jit(program), jax.device_put(list(traced.consts))
