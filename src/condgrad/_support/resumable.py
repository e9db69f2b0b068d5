"""How the objects of a run declare what a checkpoint must hold of them."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

# Named numbers, arrays and points, and the same for the objects within.
Saved: TypeAlias = dict[str, Any]

# The entry for the attributes of a user's own class, which has declared none.
OWN = "own"


def declare(*same: str, **attributes: str) -> dict[str, str]:
    """Map names in a checkpoint to attributes; those in `same` are called alike.

    The names are part of the format. When an attribute is renamed, its name here stays.
    """
    return {name: name for name in same} | attributes


class Resumable:
    """An object whose changing state can be saved, and loaded into a freshly started twin."""

    _saved: ClassVar[Mapping[str, str]] = {}

    def save_state(self) -> Saved:
        """Return what a checkpoint must hold, as named numbers, arrays, lists and dicts.

        By default, a class of your own has all its attributes saved.
        """
        saved = {name: saved_form(self._read(at)) for name, at in self._declared().items()}
        if self._is_own:
            known = self._declared().values()
            own = {at: item for at, item in vars(self).items() if at not in known}
            saved[OWN] = {at: saved_form(item) for at, item in own.items() if not _is_shared(item)}
        return saved

    def load_state(self, saved: Saved) -> None:
        """Take up what `save_state` returned, just after being started on the same problem."""
        own = saved.get(OWN, {}) if self._is_own else {}
        declared = {at: saved[name] for name, at in self._declared().items() if name in saved}
        for attribute, item in (own | declared).items():
            owner, _, name = attribute.rpartition(".")
            setattr(self._read(owner) if owner else self, name, loaded(self._read(attribute), item))

    def _read(self, attribute: str) -> Any:
        value: Any = self
        for name in attribute.split("."):
            value = getattr(value, name, None)
        return value

    @property
    def _is_own(self) -> bool:
        return not type(self).__module__.startswith("condgrad.")

    def _declared(self) -> dict[str, str]:
        levels = (vars(kind).get("_saved", {}) for kind in reversed(type(self).__mro__))
        return {name: attribute for level in levels for name, attribute in level.items()}


def _is_shared(value: object) -> bool:
    return getattr(value, "_is_shared", False) is True


class Given:
    """Stands for a function or a piece of the problem, which a started object has already."""


def saved_form(value: Any) -> Any:
    """Return a value with each resumable object in it replaced by its state."""
    if type(value) is list:
        return [saved_form(item) for item in value]
    return value.save_state() if hasattr(value, "save_state") else value


def loaded(present: Any, saved: Any) -> Any:
    """Return what an attribute becomes when its saved form is loaded."""
    if isinstance(saved, Given):
        return present
    if isinstance(saved, dict) and hasattr(present, "load_state"):
        present.load_state(saved)
        return present
    if (
        isinstance(present, list | tuple)
        and type(saved) is type(present)
        and len(saved) == len(present)
    ):
        return type(saved)(map(loaded, present, saved))
    return saved
