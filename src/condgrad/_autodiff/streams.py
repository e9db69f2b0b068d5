"""Streams of nested samples, such as a `torch.utils.data.DataLoader` hands out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """Return nested tuples, lists and dictionaries anew, with a function applied to each leaf."""
    if isinstance(tree, Mapping):
        return {name: mapped(function, item) for name, item in tree.items()}
    if isinstance(tree, tuple | list):
        return getattr(tree, "_make", type(tree))(mapped(function, item) for item in tree)
    return function(tree)


class Stream:
    """Samples as flat tuples of NumPy arrays, which is what an `Expectation` stacks.

    Attributes
    ----------
    layout
        The containers of the first sample, with each field's place in the flat tuple.
    """

    def __init__(self, samples: Iterable[Any]) -> None:
        self.samples = samples
        self.layout: Any = None

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        is_loader = hasattr(self.samples, "batch_sampler")
        is_batched = getattr(self.samples, "batch_sampler", None) is not None
        paths: list[tuple[Any, ...]] = []

        def layout_of(item: Any, *path: Any) -> Any:
            if isinstance(item, Mapping):
                return {name: layout_of(item[name], *path, name) for name in item}
            if isinstance(item, tuple | list):
                is_outermost = not path and (is_loader or isinstance(item, tuple))
                if is_outermost or hasattr(item, "_make") or not _is_array(item):
                    fields = (layout_of(field, *path, at) for at, field in enumerate(item))
                    return getattr(item, "_make", type(item))(fields)
            paths.append(path)
            return len(paths) - 1

        for sample in self.samples:
            if not paths:
                self.layout = layout_of(sample)
            fields = tuple(_in_numpy(reduce(getitem, path, sample)) for path in paths)
            if not is_batched:
                yield fields
            elif len({np.shape(field)[:1] for field in fields}) == 1:
                yield from zip(*fields, strict=True)
            else:
                raise ValueError("each field of a DataLoader's batch needs one row for each sample")

    def nested(self, batch: tuple[Any, ...]) -> Any:
        """Return the stacked fields of a batch in the containers of a sample."""
        return mapped(batch.__getitem__, self.layout)


def _is_array(items: tuple[Any, ...] | list[Any]) -> bool:
    """Tell whether a sequence spells out one array. Tensors are always separate fields."""
    if any(hasattr(item, "__dlpack__") and not isinstance(item, np.ndarray) for item in items):
        return False
    try:
        return np.array(items).dtype != object
    except ValueError:  # their shapes differ
        return False


def _in_numpy(field: Any) -> Any:
    """Return a copy, since a stream may fill the same buffer again."""
    if hasattr(field, "detach"):  # a tensor
        field = (field.float() if "bfloat16" in str(field.dtype) else field).numpy(force=True)
    return np.array(field)[()]
