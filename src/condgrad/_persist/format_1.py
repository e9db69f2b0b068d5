"""The upgrade of a format 1 checkpoint, which was a picture of the first release's objects.

The names of classes and attributes in this file are that release's. They are frozen: when today's
code changes, only what they are turned into may change.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad._core import Certificate, Status
from condgrad._persist.fingerprint import Digest, digest, entries, is_alike
from condgrad._persist.record import generator
from condgrad._points import LowRank, Pattern, Structured
from condgrad._support.resumable import OWN, Given, Saved
from condgrad._support.types import Array
from condgrad.steps._schedules import Decay, Delayed

_CHOSEN_BY_AUTO = {
    *("corrective", "refined", "multipliers", "composite-corrective", "greedy-polished"),
    *("fw", "one-sample", "zoja", "h-1sfw", "hybrid-storm", "greedy-one-sample"),
}
_HISTORY = "n_iter fun gap infeasibility epochs lmo_calls function_values seconds"
_STATE = "x ending has_news answer"
_LINEARISED = f"{_STATE} gradient vertex"
_ASSEMBLED = f"{_LINEARISED} estimator direction rule refit_at lottery"
_MULTIPLIERS = (
    f"{_STATE} lagrangian bound round_length steps_left last_violation "
    "penalty_range=stiffness_range certificate=latest"
)
_SADDLE = "x fun bound intercept is_stuck"
_PART = (
    "forgetting_rate schedule batch_size=_size average=_average estimate=_estimate table=_table "
    "previous=_previous restart_at=_restart_at usual_weight=_usual_weight period=_period "
    "anchor=_anchor anchor_gradient=_anchor_gradient known=_known atoms=_atoms ledger=_ledger "
    "n_steps=_n_steps n_boosted=_n_boosted n_rounds=_n_rounds curvature=_curvature"
)

# For each class, the entries of its record: "name", or "name=attribute" where the two differ.
_ENTRIES = {
    "Oracle": "iteration rng counts=_counts batch_rng=_batch_rng deck=_deck intercept=_intercept "
    "lmo=_lmo lanczos=_iterative bound_seed=_bound_seed columns=_columns",
    "Log": "latest best tightest=latest checked_at idle_checks least_gap",
    "LinearProgram": "basis=_basis",
    "_BlockOracle": "blocks=oracles",
    "SingularOracle": "last rng",
    "EigenOracle": "last rng",
    "ColumnTracker": "scale coefficients predictions",
    "ActiveAtoms": "rows weights costs",
    "CurvatureMemory": "pairs products n_seen",
    "Descent": "z value gradient scales memory",
    "Game": "columns rows weights",
    "Lagrangian": "blocks rows_read penalty_parameter=stiffness",
    "Block": "multipliers indices",
    "ProductChart": "parts=charts ends=chart_ends",
    "Vectors": "x previous estimate scalars",
    "EstimatedState": _ASSEMBLED,
    "ExactState": _ASSEMBLED,
    "DrawingState": _ASSEMBLED,
    "CompiledState": f"{_ASSEMBLED} loop=vectors",
    "AtomState": f"{_LINEARISED} atoms gram memory",
    "CoordinateState": f"{_LINEARISED} damping first_gap max_products=patience",
    "RefinedState": f"{_STATE} round_length steps_left has_moved descent mapped=latest map=chart",
    "NestedState": f"{_MULTIPLIERS} inner subproblem=helper",
    "FactorState": _MULTIPLIERS,
    "_CGALState": f"{_STATE} lagrangian first squared_diameter",
    "Smoothed": "smoothing",
    "_HomotopyState": f"{_STATE} smoothed estimator first",
    "_SlidingState": f"{_STATE} lipschitz centre squared_diameter",
    "GreedyState": f"{_STATE} horizon n_taken bound estimator vertex roundings",
    "_GreedyItems": f"{_STATE} bound best",
    "_Routes": f"{_STATE} bound best continuous unpolished n_trials n_idle",
    "_SaddleState": f"{_STATE} saddle",
    "_HybridState": f"{_STATE} clip sizes weights estimator saddle previous values jacobian",
    "Columns": f"{_SADDLE} game atoms costs",
    "Proximal": f"{_SADDLE} softest round_length n_taken inner=solver subproblem=helper",
}
_VECTORS = "targets weights x previous estimate table scalars"
_CERTIFICATE = "x fun gap bound infeasibility intercept estimated refutes"


class _Reader:
    """Turns the nodes of the old graph into the values and the dicts of a record."""

    def __init__(self, nodes: list[Any], arrays: dict[str, Array], pattern: Pattern | None) -> None:
        self.nodes, self.arrays, self.pattern = nodes, arrays, pattern
        self.known: dict[int, Any] = {}

    def fields(self, reference: Any) -> dict[str, Any]:
        """Return the attributes of an object, still as references; none for anything else."""
        node: Any = self.nodes[reference[0]] if isinstance(reference, list) else [None, None, {}]
        return dict(node[2]) if node[0] == "object" else {}

    def read(self, reference: Any) -> Any:
        """Return the value that a reference stands for."""
        if not isinstance(reference, list):
            return reference
        (index,) = reference
        if index not in self.known:
            self.known[index] = Given()  # which is what a reference back to it yields
            self.known[index] = self._value(*self.nodes[index])
        return self.known[index]

    def _value(self, tag: str, first: Any, second: Any = None) -> Any:
        read = self.read
        match tag:
            case "array":
                return self.arrays[first]
            case "scalar":
                return self.arrays[first][()]
            case "list":
                return list(map(read, first))
            case "tuple":
                return tuple(map(read, first))
            case "dict":
                return {read(key): read(item) for key, item in first}
            case "generator":
                return generator(first, second)
            case "sparse":
                return sparse.csr_array(tuple(map(read, second)), shape=tuple(first))
            case "choice":
                return Status(second)
            case "record":
                return self._object(first, dict(zip(_VECTORS.split(), second, strict=False)))
            case "object":
                return self._object(first, second)
            case "given" | "method" | "type":
                return Given()
        raise ValueError(f"it has a node of the unknown kind {tag!r}")

    def _object(self, name: str, fields: dict[str, Any]) -> Any:
        module, _, kind = name.partition(":")
        is_ours = module.startswith("condgrad.")

        def take(names: str) -> Saved:
            pairs = (entry.partition("=") for entry in names.split())
            return {
                new: self.read(fields[old or new])
                for new, _, old in pairs
                if (old or new) in fields
            }

        is_part = not is_ours or module.split(".")[1] in ("gradients", "directions", "steps")
        if is_part or kind == "_DoublingSPIDER":
            if kind in ("Decay", "Delayed"):
                return (Decay if kind == "Decay" else Delayed)(**take(" ".join(fields)))
            own = {at: item for at, item in fields.items() if "_counts" not in self.fields(item)}
            return take(_PART) | ({} if is_ours else {OWN: take(" ".join(own))})
        values: dict[str, Callable[[], object]] = {
            "Certificate": lambda: Certificate(**take(_CERTIFICATE)),
            "LowRank": lambda: LowRank(**take("left right")),
            "Structured": lambda: Structured(
                cast(Pattern, self.pattern), **take("terms sampled entries")
            ),
            "Tally": lambda: take("items")["items"],
            "_RatingsTally": lambda: take("items")["items"],
        }
        if kind in values:
            return values[kind]()
        if kind not in _ENTRIES and not kind.endswith("Chart"):
            return Given()
        return take(_ENTRIES.get(kind, "")) | self._derived(kind, fields)

    def _derived(self, kind: str, fields: dict[str, Any]) -> Saved:
        """Return the entries that no single attribute held."""
        if kind == "Oracle":
            at = self.fields(fields["_latest"])
            known = [name for name in ("value", "gradient") if name in at]
            return {"evaluated": {"x": self.read(at["x"]), "known": known} if at else None}
        if kind == "Log":
            columns = zip(*self.read(fields["rows"]), strict=True)
            return {"history": dict(zip(_HISTORY.split(), map(np.array, columns), strict=True))}
        if kind == "Columns":
            return {"has_all_vertices": fields["frame"] is not None}
        if kind == "Proximal":
            softened = self.fields(fields.get("softened"))
            return {name: self.read(softened.get(name)) or [] for name in ("centres", "softness")}
        return {"shape": self.read(fields["like"]).shape} if "like" in fields else {}

    def drawn(self, objective: Any) -> Saved:
        """Return what the run's objective, or the one within it, drew for its checks."""
        fields = self.fields(objective)
        if within := fields.get("original") or fields.get("inner"):
            return self.drawn(within)
        return {
            at[1:]: self.read(fields[at]) for at in ("_check_batch", "_check_seed") if at in fields
        }


def upgrade(header: dict[str, Any], arrays: dict[str, Array], pattern: Pattern | None) -> Saved:
    """Return the record that a format 1 file would be today."""
    reader = _Reader(header["nodes"], arrays, pattern)
    root = dict(header["nodes"][header["root"][0]][1])
    saved = {name: reader.read(reference) for name, reference in root.items()}
    oracle = reader.fields(root["oracle"])
    return saved | {
        "point": saved["state"]["x"],
        "algorithm": 1,
        "drawn": reader.drawn(oracle["_objective"]),
        "has_own_start": oracle["_has_own_start"],
        "is_auto": any(label in _CHOSEN_BY_AUTO for label, *_ in header["method"]),
    }


def describes(stored: list[Digest], given: object, part: str) -> bool:
    """Tell whether a fingerprint by position, whose order is lost, fits a problem, method or seed.

    Every array, number and name of today's fingerprint must find a digest of its own in it. In a
    method, no digest that can only be that of an option may be left over.
    """
    left, matched = list(stored), {0.0, 1.0, 500.0}  # those three stood in private attributes
    for path, value in entries(given, "", {}):
        name = path.rpartition("/")[2]
        is_stored = (
            name in _OPTIONS if part == "method" else name not in _DERIVED and path != "/kind"
        )
        if not is_stored or value is ... or callable(value) or (value is None and path):
            continue
        ours = digest(value)
        match = next((each for each in left if is_alike(ours, each)), None)
        if match is None:
            return False
        left.remove(match)
        matched.add(_size(match))
    return part != "method" or all(_size(each) in matched for each in left)


def _size(stored: Digest) -> float:
    return float(stored[0]) if stored[0].isdigit() else stored[2]


# The options that methods and their parts had, and what was not stored of every problem.
_OPTIONS = {
    *("kind", "name", "returns", "batch_size", "max_batch_size", "power", "groups", "period"),
    *("probability", "fill", "weight", "spacing", "max_rounds", "min_gain", "scale", "offset"),
    *("convexity", "horizon", "lipschitz", "shrink", "sufficient", "grow", "curvature", "noise"),
    *("momentum", "max_inner", "smoothing", "schedule", "tail_index", "clip"),
}
_DERIVED = {"length", "convex", "nonnegative", "n_samples"}
