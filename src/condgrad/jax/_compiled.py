"""Compiling a function without copying the data that it closes over."""

from collections.abc import Callable
from typing import Any

import jax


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
