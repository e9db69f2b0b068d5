"""How a user's own code and settings are told from ours, and how that code is safely called."""

import inspect
import sys
from collections.abc import Callable, Collection, Iterable
from functools import cache, partial
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._support import clock
from condgrad._support.types import ArrayLike

# The sizes of the arguments at which an override is tried, where nothing tells their units.
TRIAL_SIZES = 1e-6, 1e-3, 0.1, 1.0, 10.0, 1e3, 1e6


def is_built_in(kind: type) -> bool:
    """Tell whether a class is one of ours, and not a user's subclass of one."""
    return kind.__module__.startswith("condgrad.")


def is_exported(kind: type) -> bool:
    """Tell whether a class is one of our public ones."""
    package = kind.__module__.split(".")
    homes = (sys.modules[".".join(package[:length])] for length in (1, 2))
    return is_built_in(kind) and any(kind.__name__ in getattr(h, "__all__", ()) for h in homes)


def unwrapped(part: Any) -> Any:
    """Return the user's object behind any of our wrappers."""
    while is_built_in(type(part)) and hasattr(part, "__wrapped__"):
        part = part.__wrapped__
    return part


def depth(part: object, name: str) -> int:
    """Return how far up from a part, through its classes, one must go to find a name."""
    part = unwrapped(part)
    scopes = [getattr(part, "__dict__", {}), *map(vars, type(part).__mro__)]
    return next((at for at, scope in enumerate(scopes) if name in scope), len(scopes))


def overrides(part: object, *names: str) -> bool:
    """Tell whether a user wrote any of these methods, in a class or on the object itself."""
    part = unwrapped(part)
    if is_built_in(type(part)):
        return any(callable(vars(part).get(name)) for name in vars(part).keys() & names)
    homes = [None, *type(part).__mro__, None]
    found = (homes[depth(part, name)] for name in names if callable(getattr(part, name, None)))
    return any(home is None or not is_built_in(home) for home in found)


def is_stale(part: object, name: str, defining: Iterable[str]) -> bool:
    """Tell whether a method was inherited from above an override of one of the `defining` ones."""
    return any(overrides(part, each) and depth(part, each) < depth(part, name) for each in defining)


def inherited(part: object, name: str) -> Callable[..., Any] | None:
    """Return the method that an override replaced: our own, or else the first that a user wrote."""
    part = unwrapped(part)
    written = [
        kind
        for kind in type(part).__mro__[depth(part, name) :]
        if callable(found := vars(kind).get(name)) and not hasattr(found, "__isabstractmethod__")
    ]
    home = next(filter(is_built_in, written), written[-1] if written else None)
    return home and partial(vars(home)[name], part)


def is_shift_of(own: ArrayLike, usual: ArrayLike) -> bool:
    """Tell whether two functions' values at the same points differ by a constant at most."""
    own, usual = np.asarray(own, float), np.asarray(usual, float)
    least = np.abs(usual).argmin()  # where the constant shows best
    sizes = np.abs(own) + np.abs(usual)
    return bool((np.abs(own - usual - (own - usual)[least]) <= 1e-9 * (sizes + sizes[least])).all())


def copied(value: Any) -> Any:
    """Return a value that shares no array with the given one."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) in (tuple, list):
        return type(value)(map(copied, value))
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(copied, value))
    return value.copy() if sparse.issparse(value) or hasattr(value, "iloc") else value


def safely(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a user's function, which may write to its arguments and reuse what it returns."""
    # One array in and one out is the usual case, and is spared every avoidable call.
    if len(arguments) == 1 and type(arguments[0]) is np.ndarray and clock.errands_here() is None:
        answer = function(arguments[0].copy())
    else:
        answer = clock.attached(function, *map(copied, arguments))
    return answer.copy() if type(answer) is np.ndarray else copied(answer)


class Shield:
    """A user's function or object, every call of which is made `safely`."""

    def __init__(self, wrapped: Any) -> None:
        self.__wrapped__ = wrapped

    def __call__(self, *arguments: Any) -> Any:
        return safely(self.__wrapped__, *arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        member = getattr(self.__wrapped__, name)
        return Shield(member) if callable(member) else copied(member)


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
