"""Stochastic Frank-Wolfe methods as a PyTorch optimiser."""

import cmath
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeVar, overload

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from condgrad._kernels import alfcg
from condgrad._support import checks
from condgrad._support.errors import OracleError
from condgrad.steps import ALFCG
from condgrad.steps._alfcg import first_ledger
from condgrad.steps._schedules import checked_size
from condgrad.torch._moves import Block, adaptive_step, boosted_step, plain_step, probe
from condgrad.torch._recipes import Recipe, recipe_for
from condgrad.torch._regions import Confined, Free
from condgrad.torch._replay import Replay, gradient_of
from condgrad.torch._tensors import widened

Group: TypeAlias = dict[str, Any]
_Loss = TypeVar("_Loss")

# What a group may set besides `lr`. These are objects, which `torch.load` refuses by default.
_UNSAVED = "domain", "step", "weight"


class FrankWolfe(Optimizer):
    """An optimiser that keeps each tensor in a set, by stochastic Frank-Wolfe steps.

    A step blends the new gradient into an estimate m, finds the point v of the set with the least
    ``<m, v>``, and moves the tensor x to ``x + size * (v - x)``. The set decides what the tensor is
    built from: sparse vertices give weights that survive pruning, and those of rank one give
    matrices that survive truncation.

    The papers' first steps cross the whole set, which ruins a network's random start. So by
    default step t, counted from 0, moves a tensor by at most ``1.5 max(|x|, 1) / (t + 50)``,
    and the newest gradient has the weight ``(t + 1)^(-3/4)``, or ``2 / sqrt(t + 4)`` in
    "one-sample". Boosting then stops at 5 rounds. Giving `step`, `convexity` or `horizon` turns all
    that off, and so does a start at which every parameter is zero. The iterates are then those of
    `solve` on a nonconvex problem, as they always are for the two ALFCG methods.

    Parameters
    ----------
    params : iterable
        Tensors, named tensors or parameter groups, as for any optimiser. A group may have its own
        ``domain``, ``lr``, ``step`` and ``weight``.
    domain : set or None
        One of `condgrad.sets`, or any object with an ``lmo`` method, for each tensor on its own.
        A ball of matrices takes a tensor's first axis as the rows, so a vector is one column.
        None leaves a tensor free, with ``v = x - max(|x|, 1) * m / |m|``.
    method : str, default "heavy-ball"
        Or "one-sample", "alfcg-mvr1", "alfcg-mvr2" or "boosted-heavy-ball". "one-sample" and
        "alfcg-mvr2" take two gradients of each batch, and so need ``step(closure)``.
    lr : float, default 1
        A factor on the method's step size, which schedulers act on. A size never exceeds 1.
    **options
        The method's settings, as for `methods.get`. ALFCG has ``curvature`` and ``noise``. The
        others have ``step`` and ``weight``, each a number or a function of t, and ``convexity``
        and ``horizon``. Boosting also has ``max_rounds`` and ``min_gain``.

    Warns
    -----
    UserWarning
        If a tensor starts outside its set. It is then moved inside.

    References
    ----------
    Pokutta, Spiegel and Zimmer (2020), "Deep Neural Network Training with Frank-Wolfe".
    """

    def __init__(
        self,
        params: Any,
        domain: Any,
        *,
        method: str = "heavy-ball",
        lr: float = 1.0,
        **options: Any,
    ) -> None:
        self._set_up(method, options)
        super().__init__(params, {"domain": domain, "method": method, "lr": lr})

    def _set_up(self, method: str, options: dict[str, Any]) -> None:
        self._options, self._recipe = options, recipe_for(method, options)
        self._recipe_from_zero = recipe_for(method, options, began_at_zero=True)
        self._regions: dict[Tensor, Confined | Free] = {}

    def add_param_group(self, param_group: Group) -> None:
        """Add a group of parameters, and bring those that are trained into their set."""
        super().add_param_group(param_group)
        try:
            self._admit(len(self.param_groups) - 1)
        except (TypeError, ValueError):
            self.param_groups.pop()
            raise
        if "began_at_zero" in self.param_groups[0]:  # a late group has a start of its own
            added = self.param_groups[-1]
            added["began_at_zero"] = self._began_at_zero() and _is_zero(added["params"])

    def _began_at_zero(self) -> bool:
        if (known := self.param_groups[0].get("began_at_zero")) is not None:
            return known
        return all(_is_zero(group["params"]) for group in self.param_groups)

    def _admit(self, number: int) -> None:
        group = self.param_groups[number]
        shared = {"method", "convexity", "horizon", "curvature", "noise", "max_rounds", "min_gain"}
        for name in sorted(shared & group.keys()):
            if group[name] != (self._options | self.defaults).get(name):
                raise ValueError(f"{name} belongs to the whole optimiser, not to a parameter group")
        checks.nonnegative("lr", float(group["lr"]))
        self._recipe_of(group)
        # All are checked before any is changed.
        regions = {p: _region(number, group, at) for at, p in _trained(group)}
        for parameter, region in regions.items():
            region.bring_in(parameter)

    def _recipe_of(self, group: Group, began_at_zero: bool = False) -> Recipe:
        own = {name: group[name] for name in ("step", "weight") if name in group}
        if not own:
            return self._recipe_from_zero if began_at_zero else self._recipe
        kept = {name: value for name, value in self._options.items() if name not in own}
        if "step" in own:
            kept = {name: kept[name] for name in kept.keys() - {"convexity", "horizon"}}
        return recipe_for(group["method"], kept | own, began_at_zero)

    @overload
    def step(self, closure: None = None) -> None: ...
    @overload
    def step(self, closure: Callable[[], _Loss]) -> _Loss: ...
    def step(self, closure: Callable[[], _Loss] | None = None) -> _Loss | None:
        """Take one step. Parameters without a gradient stay as they are.

        Parameters
        ----------
        closure : callable, optional
            Computes the loss on the current batch, calls ``backward``, and returns the loss. If it
            is called twice, PyTorch's generators give it the same random numbers both times.

        Returns
        -------
        Tensor or None
            What the closure returned at the parameters from which the step began.

        Raises
        ------
        OracleError
            If a gradient on the CPU is not finite. The step is then not taken.
        """
        recipe = self._recipe
        if recipe.corrects and closure is None:
            raise ValueError(
                f"{self.defaults['method']} takes two gradients of each batch: call step(closure) "
                "with a function that computes the loss and calls backward"
            )
        parameters = [parameter for group in self.param_groups for parameter in group["params"]]
        replay, earlier = None, {}
        with torch.no_grad():
            self._refresh_regions()
            will_probe = recipe.adaptive and "ledger" not in self.param_groups[0]
            if closure and (recipe.corrects or will_probe):
                replay = Replay(closure, parameters)
            # The last iterate goes first, so that whatever the closure records is of this one.
            past = {p: state["previous"] for p, state in self.state.items() if "previous" in state}
            if replay and past:
                earlier = replay.gradients_at(past)
        with torch.enable_grad():
            loss = closure() if closure else None
        with torch.no_grad():
            shared = self.param_groups[0]  # holds what concerns all, so that it is saved too
            began_at_zero = self._began_at_zero()
            blocks = list(self._blocks(began_at_zero))
            for block in blocks:
                _require_finite(block.gradient, block.region.name)
                _require_finite(earlier.get(block.parameter), block.region.name)
            for parameter in past:  # one that sits out this step will not have moved by the next
                del self.state[parameter]["previous"]
            if not blocks:
                return loss
            shared["began_at_zero"] = began_at_zero
            if recipe.adaptive:
                self._adapt(recipe.adaptive, blocks, earlier, replay, shared)
            else:
                self._follow_schedules(blocks, earlier)
        return loss

    def _refresh_regions(self) -> None:
        """Catch up with parameters that were loaded or unfrozen, and with sets that changed."""
        for number, group in enumerate(self.param_groups):
            for at, parameter in _trained(group):
                known = self._regions.get(parameter)
                if known is None or not known.stands_for(group["domain"]):
                    region = _region(number, group, at)
                    # A resumed run keeps its rounding, so that it ends on the same bits.
                    if known or "step" not in self.state.get(parameter, ()):
                        region.bring_in(parameter)
                    self._regions[parameter] = region

    def _blocks(self, began_at_zero: bool) -> Iterator[Block]:
        for group in self.param_groups:
            recipe = self._recipe_of(group, group.get("began_at_zero", began_at_zero))
            lr = checks.nonnegative("lr", float(group["lr"]))
            for _, parameter in _trained(group):
                if (gradient := gradient_of(parameter)) is None:
                    continue
                x, state = widened(parameter), self.state[parameter]
                if x is not parameter and (master := state.get("master")) is not None:
                    # Entries that the caller has changed since, as by pruning, take precedence.
                    x = torch.where(master.to(parameter.dtype) == parameter, master, x)
                yield Block(parameter, x, gradient, state, self._regions[parameter], recipe, lr)

    def _follow_schedules(self, blocks: list[Block], earlier: dict[Tensor, Tensor]) -> None:
        for block in blocks:
            weight = min(checked_size(block.recipe.weights, block.iteration), 1.0)
            block.update_estimate(weight, earlier.get(block.parameter))
            if not self._recipe.boosting:
                plain_step(block)
        if boosting := blocks[0].recipe.boosting:
            boosted_step(blocks, boosting)

    def _adapt(
        self,
        rule: ALFCG,
        blocks: list[Block],
        earlier: dict[Tensor, Tensor],
        replay: Replay | None,
        shared: dict[str, Any],
    ) -> None:
        if "ledger" in shared:
            ledger = np.array(shared["ledger"])
        else:
            found = None if rule.curvature else probe(blocks, replay)
            ledger = first_ledger(rule, found, is_cautious=True)
        for block in blocks:
            block.update_estimate(float(ledger[alfcg.WEIGHT]), earlier.get(block.parameter))
        adaptive_step(blocks, ledger)
        shared["ledger"] = ledger.tolist()

    # Both work through hooks, placed so that the user's own hooks see only the finished state.
    def state_dict(self) -> dict[str, Any]:
        """Return the state as tensors and numbers. Sets and schedules are not part of it."""

        def strip(_: Optimizer, saved: dict[str, Any]) -> None:
            saved["param_groups"] = [
                {name: value for name, value in group.items() if name not in _UNSAVED}
                for group in saved["param_groups"]
            ]

        with self.register_state_dict_post_hook(strip, prepend=True):
            return super().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take up a saved run. The sets and schedules remain those of this optimiser."""
        method, own = self.defaults["method"], list(self.param_groups)

        def accept(_: Optimizer, adapted: dict[str, Any]) -> None:
            nonlocal state_dict
            state_dict = adapted
            if others := {group.get("method") for group in adapted["param_groups"]} - {method}:
                source = others.pop() or "another optimiser"
                raise ValueError(
                    f"the state was saved by {source}, and cannot be resumed by {method}"
                )

        def complete(_: Optimizer) -> None:
            for group, old, saved in zip(
                self.param_groups, own, state_dict["param_groups"], strict=True
            ):
                group.update({name: old[name] for name in _UNSAVED if name in old})
                # PyTorch has rounded the state to the precision of the parameters.
                for p, key in zip(group["params"], saved["params"], strict=True):
                    dtype = torch.promote_types(p.dtype, torch.float32)
                    for name, value in state_dict["state"].get(key, {}).items():
                        if name in ("estimate", "master"):
                            self.state[p][name] = value.to(p.device, dtype, copy=True)

        with (
            self.register_load_state_dict_pre_hook(accept),
            self.register_load_state_dict_post_hook(complete, prepend=True),
        ):
            super().load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_options": self._options}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._set_up(self.defaults["method"], self._options)


def _trained(group: Group) -> Iterator[tuple[int, Tensor]]:
    """Yield the parameters that have a gradient or may get one, with their places."""
    for at, parameter in enumerate(group["params"]):
        if (parameter.requires_grad or parameter.grad is not None) and parameter.numel():
            yield at, parameter


def _is_zero(parameters: list[Tensor]) -> bool:
    return not any(parameter.is_meta or parameter.any() for parameter in parameters)


def _region(number: int, group: Group, at: int) -> Confined | Free:
    names = group.get("param_names")
    name = names[at] if names else f"parameter {at} of group {number}"
    domain = group["domain"]
    return Free(name) if domain is None else Confined(domain, group["params"][at], name)


def _require_finite(gradient: Tensor | None, name: str) -> None:
    # On another device the test would make every step wait.
    if gradient is None or not gradient.is_cpu or cmath.isfinite(gradient.sum().item()):
        return
    if not gradient.isfinite().all():
        raise OracleError(f"the gradient of {name} contains NaN or infinity; no step was taken")
