"""The command `fit`."""

import os
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from condgrad import inner, objectives
from condgrad._core.problem import Problem
from condgrad._core.result import Result
from condgrad._models.diagnosis import uneven_scales
from condgrad._persist import archive
from condgrad._support import clock, notices
from condgrad._support.types import Array
from condgrad.cli._appraisal import Appraisal
from condgrad.cli._inputs import Dataset, dataset_of
from condgrad.cli._model import N_FOLDS, Preparation, model_problem
from condgrad.cli._outputs import attempt, print_later
from condgrad.cli._report import Rows, print_json, report, run
from condgrad.outer import Outer
from condgrad.problems._models import named_risk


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
    risk, began = _risk(arguments), clock.now()
    problem, facts, done = model_problem(arguments, data)
    model: Any = problem.objective
    if risk is not None:
        if facts["loss"] == "multinomial":
            raise ValueError("--groups works with --loss logistic, squared or huber")
        losses = inner.GroupLosses(model, cast(Array, data.groups))
        problem = Problem(objectives.Composite(risk, losses), problem.domain)
        facts["risk"] = arguments.risk or "max"
    if arguments.auto and arguments.time_limit is not None:
        arguments.time_limit = max(round(arguments.time_limit + began - clock.now(), 2), 0)
    solved = result = run(problem, arguments, x0=done.start)
    if done.standardisation:
        x, intercept = done.standardisation.undo(np.asarray(result.x), result.intercept)
        result = replace(result, x=x, intercept=intercept)
    facts["nonzeros"] = int(np.count_nonzero(result.x))
    # The folds were fitted to the mean loss, so their scores are not those of a risk's model.
    validation = done.validation if risk is None else None
    X, y = data.at_hand()
    appraisal = Appraisal(
        X,
        y,
        data.names,
        getattr(model, "classes", None),
        np.asarray(result.x),
        result.intercept,
        validation.held_out_predictions(facts["radius"]) if validation else None,
    )
    _advise(arguments, appraisal, done)
    details, lead = appraisal.details(), _lead(appraisal, facts, data, done)
    description = {"classes": details["classes"], **facts, **data.recipe}
    if arguments.out and not attempt(
        arguments.out, partial(_save, arguments.out, result, description)
    ):
        print_later(partial(print_json, details))  # the table has only the largest coefficients
    if risk is not None:
        values = losses.value(np.asarray(solved.x), intercept=cast(float | None, solved.intercept))
        details["group_losses"] = dict(zip(losses.groups.tolist(), values.tolist(), strict=True))
        lead.append([("group", "loss"), *details["group_losses"].items()])
    return report(
        result,
        arguments,
        facts,
        details=details,
        lead=lead,
        certified="training loss" if risk is None else f"{facts['risk']} risk",
        figure=partial(_figure, appraisal, done, result),
    )


def _advise(arguments: Namespace, appraisal: Appraisal, done: Preparation) -> None:
    """Warn of a model that was fitted as asked, and is poor all the same."""
    remedy = "--auto adds an intercept, standardises the features and cross-validates the radius"
    signs = [] if appraisal.beats_a_constant else ["the model is no better than a constant"]
    if not done.standardisation and (uneven := uneven_scales(appraisal.X, appraisal.names)):
        signs.append(uneven)
    if arguments.auto:
        remedy = (
            "the features may say little about the target"
            if done.validation
            else ("without --radius, one is chosen by cross-validation")
        )
    if signs:
        notices.warn("; ".join([*signs, remedy]))


def _lead(
    appraisal: Appraisal, facts: dict[str, Any], data: Dataset, done: Preparation
) -> list[str | Rows]:
    """Return the report for people."""
    of = f" of {data.recipe['target']!r}" if "target" in data.recipe else ""
    kind = {"squared": "least-squares", "huber": "Huber"}.get(facts["loss"], facts["loss"])
    lines = [
        f"A {kind} model{of}, from {facts['samples']:,} rows, that uses "
        f"{len(appraisal.ranked):,} of {facts['features']:,} features.",
        f"Its {facts['set']} radius is {facts['radius']:.4g}"
        + (" on standardised features" if done.standardisation else "")
        + (f", by {N_FOLDS}-fold cross-validation." if done.validation else "."),
    ]
    if len(appraisal.y) < facts["samples"]:
        lines.append(f"Scores and effects are measured on {len(appraisal.y):,} of the rows.")
    meaning = (
        f"An effect is what one standard deviation of a feature adds to\n{appraisal.meaning()}. "
        "A coefficient is what one unit adds."
    )
    return ["\n".join(lines), appraisal.score_table(), meaning, appraisal.effect_table()]


def _figure(appraisal: Appraisal, done: Preparation, result: Result) -> Any:
    from condgrad._studies.pictures import model_figure  # slow to load

    if done.path:
        return done.path.plot(appraisal.names)
    effects, (measure, errors) = appraisal.named_effects(), appraisal.errors()
    return model_figure(result, effects, appraisal.meaning(), errors, measure, done.validation)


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


def _save(path: str, result: Result, description: dict[str, Any]) -> None:
    intercept = np.asarray(0.0 if result.intercept is None else result.intercept)
    header = {"kind": "linear", "gap": result.gap, **description}
    archive.save(
        path, "model", header, {"coefficients": np.asarray(result.x), "intercept": intercept}
    )
