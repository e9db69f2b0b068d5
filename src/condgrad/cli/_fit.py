"""The command `fit`."""

import os
from argparse import Namespace
from functools import partial
from typing import Any, cast

import numpy as np

from condgrad import inner, objectives
from condgrad._core.problem import Problem
from condgrad._core.result import Result
from condgrad._persist import archive
from condgrad._studies.path import RadiusPath, radius_path
from condgrad._support.types import Array
from condgrad.cli._inputs import Dataset, about, dataset_of
from condgrad.cli._outputs import attempt, print_later
from condgrad.cli._report import print_json, report, run
from condgrad.outer import Outer
from condgrad.problems._models import LOSSES, named_risk, named_set


def fit(arguments: Namespace) -> int:
    """Fit a constrained linear model."""
    name = arguments.file or ""
    is_pattern = any(mark in name for mark in "*?[") and not os.path.exists(name)
    is_pattern = is_pattern or os.path.isdir(name)
    if arguments.workers is None and not (arguments.scheduler or is_pattern):
        return _fit(arguments, dataset_of(arguments))
    from condgrad.cli._cluster_data import distributed_dataset  # Dask is optional

    with distributed_dataset(arguments) as data:
        return _fit(arguments, data)


def _fit(arguments: Namespace, data: Dataset) -> int:
    problem, facts, path = model_problem(arguments, data)
    model: Any = problem.objective
    if (risk := _risk(arguments)) is not None:
        if facts["loss"] == "multinomial":
            raise ValueError("--groups works with --loss logistic, squared or huber")
        losses = inner.GroupLosses(model, cast(Array, data.groups))
        problem = Problem(objectives.Composite(risk, losses), problem.domain)
        facts["risk"] = arguments.risk or "max"
    result = run(problem, arguments)
    x = np.asarray(result.x)
    details, table = _describe(result, data, getattr(model, "classes", None))
    facts["nonzeros"], tables = int(np.count_nonzero(x)), [table]
    description = {"classes": details["classes"], **facts, **data.recipe}
    if arguments.out and not attempt(
        arguments.out, partial(_save, arguments.out, result, description)
    ):
        print_later(partial(print_json, details))  # the table has only the largest coefficients
    if risk is not None:
        values = losses.value(x, intercept=cast(float | None, result.intercept))
        details["group_losses"] = dict(zip(losses.groups.tolist(), values.tolist(), strict=True))
        tables.append([("group", "loss"), *details["group_losses"].items()])
    return report(
        result,
        arguments,
        facts,
        details=details,
        tables=tables,
        figure=partial(path.plot, data.names) if path else None,
    )


def _risk(arguments: Namespace) -> Outer | None:
    for flag, needs in (("level", "cvar"), ("divergence", "dro")):
        if getattr(arguments, flag) is not None and arguments.risk != needs:
            raise ValueError(f"--{flag} applies to --risk {needs} only")
    if not arguments.groups:
        if arguments.risk:
            raise ValueError("--risk needs --groups")
        return None
    size = arguments.level if arguments.risk == "cvar" else arguments.divergence
    return named_risk(arguments.risk or "max", size)


def model_problem(
    arguments: Namespace, data: Dataset
) -> tuple[Problem, dict[str, Any], RadiusPath | None]:
    """Return the problem that the model flags describe, its description, and any radius path."""
    loss = arguments.loss or _guess_loss(data.y if data.some_labels is None else data.some_labels)
    radius, p, path = arguments.radius, 3.0 if arguments.p is None else arguments.p, None
    radius = (1.0 if arguments.set == "simplex" else 10.0) if radius is None else radius
    if arguments.p is not None and arguments.set != "lp":
        raise ValueError("--p applies to --set lp only")
    if arguments.set == "nuclear" and loss != "multinomial":
        raise ValueError("--set nuclear holds matrices, so it needs --loss multinomial")
    with about(arguments.file or "digits"):
        objective: Any = LOSSES[loss](data.X, data.y, intercept=arguments.intercept)
        if radius == "auto":
            path = radius_path(objective, arguments.set, p=p, folds=5, seed=arguments.seed)
            radius = path.best_radius
    facts = {"loss": loss, "set": arguments.set, "radius": radius}
    facts |= {"validation_loss": path.validation[path.best].mean()} if path else {}
    facts |= {"samples": data.X.shape[0], "features": data.X.shape[1]}
    return Problem(objective, named_set(arguments.set, radius, p)), facts, path


def _guess_loss(y: Array) -> str:
    labels = np.unique(y)
    if len(labels) <= 2:
        return "logistic"
    return (
        "multinomial"
        if y.dtype.kind == "O" or (y.dtype.kind == "i" and len(labels) <= 30)
        else "squared"
    )


def _save(path: str, result: Result, description: dict[str, Any]) -> None:
    intercept = np.asarray(0.0 if result.intercept is None else result.intercept)
    header = {"kind": "linear", "gap": result.gap, **description}
    archive.save(
        path, "model", header, {"coefficients": np.asarray(result.x), "intercept": intercept}
    )


def _describe(
    result: Result, data: Dataset, classes: Array | None
) -> tuple[dict[str, Any], list[Any]]:
    """Return a model's nonzero coefficients for JSON, and a table of the largest."""
    x = np.asarray(result.x)
    sizes = np.abs(np.atleast_2d(x)).max(axis=0)
    used = np.flatnonzero(sizes)
    details = {
        "classes": None if classes is None else classes.tolist(),
        "intercept": result.intercept,
        "coefficients": {data.names[j]: x[..., j] for j in used.tolist()},
    }
    is_vector = x.ndim == 1
    table: list[Any] = [
        ("feature", "coefficient" if is_vector else "largest size over the classes")
    ]
    largest = used[np.argsort(-sizes[used], kind="stable")[:10]]
    table += [(data.names[j], (x if is_vector else sizes)[j]) for j in largest.tolist()]
    table += [(f"({len(used) - 10} more)", "")] * (len(used) > 10)
    table += [("(intercept)", result.intercept)] * (is_vector and result.intercept is not None)
    return details, table
