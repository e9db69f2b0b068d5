"""What tells one problem, method or seed from another, entry by named entry.

An object is described by its public attributes, and by what its method ``_identity`` adds; one of
a private class, by that method alone if it has one. These names are part of the format. An entry
that only one of two releases knows is passed over.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeGuard

import numpy as np
from scipy import sparse

from condgrad._support.own import is_built_in, is_exported
from condgrad._support.types import Array

# A label, a weighted sum of the numbers, and the sum of their sizes.
Digest: TypeAlias = tuple[str, float, float]
Fingerprint: TypeAlias = dict[str, Digest]

_BLOCK = 1 << 18


def fingerprint(given: object) -> Fingerprint:
    """Return a short description that any change alters, but another machine's rounding not."""
    found = dict(entries(given, ""))
    arrays = {path: each for path, each in found.items() if _is_numeric(each, "fc") and each.size}
    return {path: digest(value) for path, value in found.items()} | {
        f"{path}/entries": _digest_by_entry(each) for path, each in arrays.items()
    }


def exact_hash(given: object) -> str:
    """Return a hash of all the numbers and names that describe an object, to the last bit."""
    hashed = hashlib.sha256()
    for path, value in entries(given, ""):
        if _is_numeric(value, "biufc"):
            hashed.update(f"{path} {value.shape}".encode())
            hashed.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        else:
            hashed.update(f"{path} {digest(value)}".encode())
    return hashed.hexdigest()


def _is_numeric(value: object, kinds: str) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds


def _digest_by_entry(values: Array) -> Digest:
    """Return a digest of about the entries' logarithms, in which a huge one hides no other."""
    flat = np.ascontiguousarray(values).reshape(-1).view(values.real.dtype)
    some = np.abs(flat[:: len(flat) // _BLOCK + 1])
    # Below this an entry may be what rounding has left of a zero. A power of two is the same on
    # every machine.
    unit = 2.0 ** (np.frexp(min(np.fmin(some, 1e30).mean(dtype=float), 0.7))[1] - 10)
    total, size = _sums(flat, lambda part: np.arcsinh(np.clip(part, -1e200, 1e200) / unit))
    return str(values.shape), total, size


def entries(
    value: object, path: str, seen: dict[int, object] | None = None
) -> Iterator[tuple[str, object]]:
    """Yield the path and the value of every number, name and array that describes an object.

    With `seen`, an object that stands in two places is described only in the first.
    """
    if seen is not None and type(value) not in (type(None), bool, int, float, str):
        if id(value) in seen:
            return
        seen[id(value)] = value
    children: dict[str, object]
    if isinstance(value, list | tuple):
        children = {"length": len(value)} | {str(at): item for at, item in enumerate(value)}
    elif sparse.issparse(value):
        children = {name: getattr(value, name) for name in ("data", "indices", "indptr")}
    elif any(kind.__module__.startswith("condgrad.") for kind in type(value).__mro__):
        kind, is_own = _public_kind(type(value)), not type(value).__module__.startswith("condgrad.")
        named = vars(value).items() if kind or not hasattr(value, "_identity") else ()
        children = {name: item for name, item in named if is_own or not name.startswith("_")}
        children |= getattr(value, "_identity", dict)()
        children.setdefault("kind", None if callable(value) else kind)
    else:
        yield path, value
        return
    yield path, ...  # so that it differs from None
    for name, child in children.items():
        yield from entries(child, f"{path}/{name}", seen)


def _public_kind(kind: type) -> str | None:
    """Return the name of a user's class or of an exported one; private names may change."""
    return kind.__name__ if is_exported(kind) or not is_built_in(kind) else None


def digest(value: object) -> Digest:
    """Return the digest of an array, a number or a name. All functions have the same one."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return str(value.shape), *_sums(value.reshape(-1))
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return "", float(value), abs(float(value))
    if isinstance(value, int | float | str | np.generic):
        return str(value), 0, 0
    return "function" if callable(value) else type(value).__name__, 0, 0


def _sums(flat: Array, scale: Callable[[Array], Array] = np.asarray) -> tuple[float, float]:
    total, size, pattern = 0.0, 0.0, np.cos(np.arange(min(len(flat), _BLOCK)))
    for block, start in enumerate(range(0, len(flat), _BLOCK), 1):
        part = np.nan_to_num(scale(flat[start : start + _BLOCK].astype(float)), posinf=3, neginf=-5)
        total += part @ pattern[: len(part)] * math.cos(block)
        size += np.abs(part).sum()
    return float(total), float(size)


def is_alike(ours: Digest, theirs: Digest) -> bool:
    """Tell whether two digests agree to rounding."""
    return ours[0] == theirs[0] and abs(ours[1] - theirs[1]) <= 1e-13 * ours[2]


def agree(ours: Fingerprint, theirs: Fingerprint) -> bool:
    """Tell whether two fingerprints agree on all the entries that both have."""
    return all(is_alike(ours[path], theirs[path]) for path in ours.keys() & theirs.keys())
