"""The public names, signatures and flags are those in `public_names.txt`.

Programs depend on every line there. After adding a name, run this file to rewrite the list.
The names that need PyTorch or JAX are in `public_names_of_extras.txt`.
"""

import argparse
import inspect
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import condgrad as cg
from condgrad.cli._parser import build_parser

PINNED = Path(__file__).with_name("public_names.txt")
PINNED_EXTRAS, EXTRAS = PINNED.with_name("public_names_of_extras.txt"), ("jax", "torch")


def call(name, function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"


def describe(name, value):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        is_built = not issubclass(value, BaseException | str)
        yield call(name, value) if is_built else name
        for base in value.__mro__:
            for member, item in (
                vars(base).items() if base.__module__.startswith("condgrad") else ()
            ):
                if inspect.isfunction(item) and getattr(value, member) is None:  # withdrawn
                    continue
                if not member.startswith(("_", "set_")):  # scikit-learn adds the set_ methods
                    label = f"{name}.{member}"
                    yield call(label, getattr(value, member)) if inspect.isfunction(item) else label
    else:
        yield call(name, value)


def surface():
    for module in ("condgrad", "condgrad.sklearn", "condgrad.dask"):
        yield from describe(module, import_module(module))
    yield from (f"method {name}" for name in cg.methods.names())
    for action in build_parser()._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, parser in action.choices.items():
                flags = [flag for each in parser._actions for flag in each.option_strings]
                yield from (f"condgrad {command} {flag}" for flag in flags)


def surface_of(extra):
    return set(describe(f"condgrad.{extra}", import_module(f"condgrad.{extra}")))


def test_the_surface_is_as_pinned():
    assert set(surface()) ^ set(PINNED.read_text().splitlines()) == set()


@pytest.mark.parametrize("extra", EXTRAS)
def test_the_surface_of_an_extra_is_as_pinned(extra):
    pytest.importorskip(extra)
    lines = PINNED_EXTRAS.read_text().splitlines()
    assert surface_of(extra) == {line for line in lines if line.startswith(f"condgrad.{extra}.")}


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(set(surface()))))
    if all(map(find_spec, EXTRAS)):
        names = sorted(line for extra in EXTRAS for line in surface_of(extra))
        PINNED_EXTRAS.write_text("".join(f"{line}\n" for line in names))
