"""A record of named values as JSON and arrays, and back.

A value is JSON itself, or ``[index]`` into a list of nodes ``[tag, content]``. A value that stands
in two places is one node, since runs compare iterates by identity. The tags are a closed list,
so reading a file builds no class and calls no code that the file names.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from condgrad._core import Certificate, Status
from condgrad._points import LowRank, Pattern, SparseVertex, Structured
from condgrad._support.resumable import Given
from condgrad._support.types import Array
from condgrad.steps._schedules import Decay, Delayed

PLAIN = type(None), bool, int, float, str

# The types that are stored by their fields, and those fields in the order of the constructor.
_CERTIFICATE = "x fun gap bound infeasibility intercept estimated refutes multipliers ray"
_RECORDS: dict[str, tuple[type, str]] = {
    "low-rank": (LowRank, "left right"),
    "sparse-vertex": (SparseVertex, "shape indices values"),
    "decay": (Decay, "scale offset power"),
    "delayed": (Delayed, "schedule delay"),
    "certificate": (Certificate, _CERTIFICATE),
}
_TAGS = {kind: tag for tag, (kind, _) in _RECORDS.items()}


class Encoder:
    """Turns values into `nodes` and `arrays`. What `is_given` is left for the run to supply."""

    def __init__(self, is_given: Callable[[object], bool]) -> None:
        self.is_given = is_given
        self.nodes: list[Any] = []
        self.arrays: dict[str, Array] = {}
        self.known: dict[int, tuple[int, object]] = {}  # holds each value, so that no id is reused

    def encode(self, value: object) -> Any:
        """Return the reference to a value."""
        if type(value) in PLAIN:
            return value
        if id(value) not in self.known:
            node = self._node(value)
            self.known[id(value)] = len(self.nodes), value
            self.nodes.append(node)
        return [self.known[id(value)][0]]

    def _all(self, *values: object) -> list[Any]:
        return [self.encode(value) for value in values]

    def _node(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind != "O":
            self.arrays[key := str(len(self.arrays))] = np.asarray(value)
            return ["array" if isinstance(value, np.ndarray) else "scalar", key]
        if kind in (list, tuple):
            return [kind.__name__, self._all(*value)]
        if kind is dict:
            return ["dict", self._all(list(value), list(value.values()))]
        if kind is Status:
            return ["status", self._all(str(value))]
        if kind is Structured:
            terms = list(value.terms), list(value.terms.values())
            return ["structured", self._all(*terms, value.sampled, value.entries)]
        if kind is np.random.Generator:
            return ["generator", [value.bit_generator.state, value.bit_generator.seed_seq.state]]
        if sparse.issparse(value) and value.format == "csr":
            return ["sparse", self._all(value.shape, value.data, value.indices, value.indptr)]
        if (tag := _TAGS.get(kind)) and not (kind is Delayed and type(value.schedule) is not Decay):
            return [tag, self._all(*(getattr(value, name) for name in _RECORDS[tag][1].split()))]
        if callable(value) or self.is_given(value):
            return ["given", []]
        raise ValueError(
            f"a checkpoint cannot hold this run's {kind.__name__}, only arrays and numbers"
        )


def decode(nodes: list[Any], arrays: dict[str, Array], pattern: Pattern | None) -> list[Any]:
    """Return the value of every node. Each refers only to those before it."""
    values: list[Any] = []
    for tag, content in nodes:
        if tag in ("array", "scalar"):
            values.append(arrays[content] if tag == "array" else arrays[content][()])
        elif tag == "generator":
            values.append(generator(*content))
        else:
            parts = [values[each[0]] if isinstance(each, list) else each for each in content]
            values.append(_assembled(tag, parts, pattern))
    return values


def _assembled(tag: str, parts: list[Any], pattern: Pattern | None) -> object:
    match tag:
        case "list":
            return parts
        case "tuple":
            return tuple(parts)
        case "dict":
            return dict(zip(*parts, strict=True))
        case "status":
            return Status(*parts)
        case "structured" if pattern:
            return Structured(pattern, dict(zip(*parts[:2], strict=True)), *parts[2:])
        case "sparse":
            return sparse.csr_array(tuple(parts[1:]), shape=parts[0])
        case "given":
            return Given()
    return _RECORDS[tag][0](*parts)


def generator(state: dict[str, Any], seeds: dict[str, Any]) -> np.random.Generator:
    """Return the generator with this state, which also spawns the same children."""
    rng = np.random.default_rng(np.random.SeedSequence(**seeds))
    rng.bit_generator.state = state
    return rng
