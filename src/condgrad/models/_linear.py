"""Fitting a linear model to a table, and saying how well it predicts and what drives it."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from condgrad._core import Result
from condgrad._studies.path import RadiusPath
from condgrad._support import clock, notices
from condgrad._support.errors import PoorModelWarning
from condgrad._support.types import Array
from condgrad.io._examples import read_alike, read_examples
from condgrad.io._text import Dialect
from condgrad.models import _scores
from condgrad.models._model import Model, solve_since, split
from condgrad.models._pipeline import Pipeline
from condgrad.models._scales import moments
from condgrad.problems._models import named_risk


class Predictor(Model):
    """A linear model in the data's own units, from `fit` or `load`.

    Attributes
    ----------
    coefficients : ndarray of shape (n_features,) or (n_classes, n_features)
        For two classes, a positive one favours the second.
    intercept : ndarray of shape () or (n_classes,)
    features : sequence of str or int
        Their names. A value of a text column is called ``column=value``.
    classes : list or None
    result : Result or None
        The last solve, with its certificate. A file holds neither this, `report` nor `path`.
    report : dict
        The command's own JSON keys, such as `radius`, `scores` and `effects`.
    path : RadiusPath or None
        The fits along the ladder of ``radius="auto"``.
    """

    def __init__(self, _header: dict[str, Any], _arrays: dict[str, Array]) -> None:
        super().__init__(_header, _arrays)
        self.coefficients, self.intercept = _arrays["coefficients"], _arrays["intercept"]
        self.classes = _header["classes"]
        self.path: RadiusPath | None = None
        if "target" in _header:
            from condgrad.io._features import Column, feature_names  # pandas is slow to load

            self.features: Sequence[Any] = feature_names([Column(**c) for c in _header["columns"]])
        else:
            first = _header["first_index"]
            self.features = range(first, first + self.coefficients.shape[-1])

    def _outputs(self, data: Any, options: dict[str, Any]) -> tuple[Array, Any]:
        X, truth = read_alike(data, Dialect.of(options), self._header, len(self.features))
        return X @ self.coefficients.T + self.intercept, truth


def fit(
    data: Any,
    target: str | None = None,
    *,
    auto: bool = False,
    loss: str | None = None,
    set: str = "l1",
    radius: float | str | None = None,
    p: float | None = None,
    intercept: bool = False,
    standardise: bool = False,
    ignore: Sequence[str] = (),
    groups: str | None = None,
    risk: str | None = None,
    level: float | None = None,
    divergence: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Predictor:
    """Fit a linear model whose coefficients lie in a set, as ``condgrad fit`` does.

    A missing number takes its column's mean, and text becomes one 0/1 feature for each value.

    Parameters
    ----------
    data : str, path-like, DataFrame or tuple
        A table, a LIBSVM file, the arrays ``(X, y)``, or a folder or pattern of Parquet files.
    target : str, optional
        The column of a table to predict.
    auto : bool, default False
        Start here: an intercept, standardised features, and a quick cross-validation of the radius.
    loss : {"logistic", "multinomial", "squared", "huber"}, optional
        By default the target's values tell.
    set : {"l1", "l2", "lp", "nuclear", "simplex", "box"}, default "l1"
    radius : float or "auto", optional
        Without `auto` it is 10, or 1 for the simplex, and "auto" chooses it by `radius_path`.
    p : float, default 3
        The exponent of "lp".
    intercept, standardise : bool, default False
        Fit an intercept, free of the set; and apply the set to features of unit variance.
    ignore : sequence of str, optional
        Columns to leave out.
    groups, risk, level, divergence : optional
        Minimise a `risk` of the losses in the groups that this column names: their "max", their
        "cvar" at a `level` (0.5), or the worst mixture ("dro") within a `divergence` (1).
    workers, scheduler : optional
        Keep Parquet files on so many local Dask workers, or on the cluster at this address.
    **options
        Those of `io.read_table`, and those of `solve` other than `x0`.

    Returns
    -------
    Predictor
    """
    dialect, solving = split(options)
    if risk and groups is None:
        raise ValueError("--risk needs --groups")
    for flag, size, needs in ("level", level, "cvar"), ("divergence", divergence, "dro"):
        if size is not None and risk != needs:
            raise ValueError(f"--{flag} applies to --risk {needs} only")
    outer = named_risk(risk or "max", level if risk == "cvar" else divergence)
    with ExitStack() as stack:
        if workers is not None or scheduler or _is_in_parts(data):
            from condgrad import dask  # which is optional

            if target is None or not isinstance(data, str | os.PathLike):
                raise ValueError("a cluster needs Parquet files and --target")
            if groups is not None:
                raise ValueError("--groups needs the data in one process: give one file")
            stack.enter_context(dask._connected(workers, scheduler))
            examples = dask._examples(data, target, ignore, loss)
        else:
            examples = read_examples(data, dialect, target, ignore, loss, groups)
        began = clock.now()
        pipeline = Pipeline(
            examples,
            loss=loss,
            set=set,
            radius=radius,
            p=p,
            intercept=intercept,
            standardise=standardise,
            auto=auto,
            risk=outer,
            seed=solving["seed"],
            time_limit=solving.get("time_limit"),
        )
        pipeline.facts |= {} if groups is None else {"risk": risk or "max"}
        began = began if auto else clock.now()  # the ladder always runs to its end
        model = _predictor(pipeline, solve_since(began, pipeline.problem, pipeline.start, solving))
        _appraise(model, pipeline, auto)
    return model


def _is_in_parts(data: object) -> bool:
    if not isinstance(data, str | os.PathLike):
        return False
    is_pattern = any(mark in os.fspath(data) for mark in "*?[") and not os.path.exists(data)
    return is_pattern or os.path.isdir(data)


def _predictor(pipeline: Pipeline, result: Result) -> Predictor:
    """Return the model for a solution, in the units of the data."""
    x, intercept = np.asarray(result.x), result.intercept
    if pipeline.scaling:
        x, intercept = pipeline.scaling.undo(x, intercept)
    classes, recipe = getattr(pipeline.model, "classes", None), pipeline.data.recipe
    facts = pipeline.facts | {"radius": float(pipeline.radius), "nonzeros": int((x != 0).sum())}
    facts["classes"] = None if classes is None else classes.tolist()
    arrays = {"coefficients": x, "intercept": np.asarray(0.0 if intercept is None else intercept)}
    model = Predictor({"kind": "linear", "gap": result.gap, **facts, **recipe}, arrays)
    model.result, model.path = replace(result, x=x, intercept=intercept), pipeline.path
    model.report = facts | {"target": recipe.get("target"), "intercept": intercept}
    if pipeline.data.groups is not None:
        model.report["group_losses"] = pipeline.group_losses(result)
    return model


def _appraise(model: Predictor, pipeline: Pipeline, auto: bool) -> None:
    """Complete the report with scores and effects, and warn of a model that is poor."""
    (X, y), x, search, report = pipeline.sample, model.coefficients, pipeline.search, model.report
    n_classes, outputs = len(model.classes or ()), {}
    y = pipeline.model.classes.searchsorted(y) if n_classes else y.astype(float)
    if search:
        radii = np.array(sorted(search.trials))
        report["search"] = {"radii": radii, "training": search.training_losses()}
        report["search"]["validation"] = np.array([search.trials[each].losses for each in radii])
    # The folds were fitted to the mean loss, so their scores are not those of a risk's model.
    if search and pipeline.data.groups is None:
        targets, predictions = search.held_out_predictions(pipeline.radius)
        targets = np.maximum(targets, 0).astype(int) if n_classes else targets  # from -1 and +1
        outputs["cross_validated"] = predictions, targets
    outputs["training"] = X @ x.T + model.intercept, y
    outputs["constant"] = _scores.constant(y, n_classes), y
    score = _scores.classification_scores if n_classes else _scores.regression_scores
    report |= {"scores": {kind: score(*pair) for kind, pair in outputs.items()}, "scored": len(y)}

    # A feature ranks by the effect of its largest coefficient.
    used = np.flatnonzero(np.atleast_2d(x).any(axis=0))
    effects = x * moments(X)[1]
    ranked = used[np.argsort(-np.abs(np.atleast_2d(effects))[:, used].max(axis=0), kind="stable")]
    report["coefficients"] = {model.features[j]: x.T[j].tolist() for j in used.tolist()}
    report["effects"] = {model.features[j]: effects.T[j].tolist() for j in ranked}
    report |= {"positive_class": model.classes[1]} if model.classes and x.ndim == 1 else {}

    signs = [*_scores.poor_fit(*next(iter(outputs.values())), n_classes)]
    signs += [] if pipeline.scaling else _scores.uneven_scales(X, model.features)
    remedy = "--auto adds an intercept, standardises the features and cross-validates the radius"
    if auto and search:
        remedy = "the features may say little about the target"
    elif auto:
        remedy = "without --radius, one is chosen by cross-validation"
    if signs:
        notices.warn("; ".join([*signs, remedy]), PoorModelWarning, stacklevel=3)
