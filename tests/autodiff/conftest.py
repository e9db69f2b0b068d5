from importlib import import_module

import numpy as np
import pytest


class Framework:
    """What a test needs to write one function for both frameworks."""

    def __init__(self, name):
        self.name, self.library = name, pytest.importorskip(name)
        self.ours = import_module(f"condgrad.{name}")
        self.xp = self.library if name == "torch" else self.library.numpy

    def array(self, values, dtype=None):
        return self.xp.asarray(np.array(values, dtype))

    def cast(self, x, dtype):
        return x.to(getattr(self.xp, dtype)) if self.name == "torch" else x.astype(dtype)

    def softplus(self, z):
        return self.xp.logaddexp(self.xp.zeros_like(z), z)


def framework(name, is_double):
    found = Framework(name)
    if name == "torch":
        yield found
        return
    before = found.library.config.jax_enable_x64
    found.library.config.update("jax_enable_x64", is_double)
    yield found
    found.library.config.update("jax_enable_x64", before)


@pytest.fixture(params=["torch", "jax"])
def double(request):
    yield from framework(request.param, True)


@pytest.fixture(params=["torch", "jax"])
def single(request):
    yield from framework(request.param, False)
