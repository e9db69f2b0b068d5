"""The attributes of a built-in part that a user may assign to after making it."""

import inspect
from collections.abc import Collection
from functools import cache
from typing import Any, cast

from condgrad._support.own import is_built_in, is_exported

# The arguments that a part keeps as attributes even if it does not keep all the others.
_KEPT = {
    *("shape", "dtype", "convex", "nonnegative", "n_samples", "check_size"),
    *("intercept", "groups", "count", "k"),
}


@cache
def _arguments(kind: Any) -> tuple[str, ...]:
    """Return the arguments of the nearest public class among a class and its bases."""
    public = next(filter(is_exported, kind.__mro__), object)
    given = inspect.signature(public.__init__).parameters.values()
    return tuple(each.name for each in given if str(each)[0] != "*")[1:]


def check_settings(part: object) -> None:
    """Raise if an attribute was given a value that the part refuses, or would never read."""
    kind: type = type(part)
    names = _arguments(kind) if is_built_in(kind) else ()
    given = {name: vars(part)[name] for name in names if name in vars(part)}
    kept: Collection[str] = _KEPT
    if len(given) == len(names) > 0:  # making a twin checks the values
        kept = vars(kind(**given)) if is_exported(kind) else names
    if unread := sorted(given.keys() - kept):
        raise ValueError(
            f"{kind.__name__} reads {unread[0]} only when it is made, so assigning to it changes "
            "nothing; make a new one"
        )


def settings_of(part: object) -> list[object]:
    """Return the values that our methods of a part depend on, and that a user can replace."""
    return [getattr(part, name, None) for name in _arguments(cast(Any, type(part)))]
