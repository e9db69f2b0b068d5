"""Figures. Every label is drawn as plain text, never as mathematics."""

import itertools
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from condgrad._core.result import Result
from condgrad._support import files
from condgrad._support.types import Array

_LABELS = {
    "n_iter": "steps",
    "epochs": "passes over the data",
    "lmo_calls": "LMO calls",
    "function_values": "function values",
    "fun": "objective",
    "error": "distance from the optimal value",
}


def _panels(count: int, width: float, *, rows: int = 1, **options: Any) -> tuple[Any, Any]:
    size = width, 3.8 * rows
    figure, axes = plt.subplots(
        rows, count, figsize=size, dpi=120, squeeze=False, layout="constrained", **options
    )
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def _legend(figure: Any, lines: dict[str, Any], place: str = "outside right upper") -> None:
    legend = figure.legend(lines.values(), [" "] * len(lines), loc=place, frameon=False)
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=name, parse_math=False)


def _logarithmic(panel: Any, values: Any) -> None:
    if (np.asarray(values) > 0).any():
        panel.set_yscale("log", nonpositive="mask")


def comparison_figure(frame: Any, columns: Sequence[str], measure: str) -> Any:
    """Return one panel for each column, with a median and a band for each method."""
    figure, panels = _panels(len(columns), 3.6 * len(columns) + 2, sharey=True)
    lines = {}
    for panel, column in zip(panels, columns, strict=True):
        styles = itertools.product(["-", "--", ":", "-."], [f"C{i}" for i in range(10)])
        methods = frame.groupby("method", sort=False)
        for (name, rows), (dashes, colour) in zip(methods, itertools.cycle(styles), strict=False):
            runs = [run for _, run in rows.groupby("seed")]
            grid = max((run[column].to_numpy() for run in runs), key=len)
            curves = np.array([np.interp(grid, run[column], run[measure]) for run in runs])
            (lines[name],) = panel.plot(grid, np.median(curves, axis=0), dashes, color=colour)
            panel.fill_between(grid, curves.min(0), curves.max(0), color=colour, alpha=0.18, lw=0)
        ends = methods[column].max()
        if ends.max() > 8 * ends.min() > 0:  # or the cheap methods would be squeezed to the edge
            panel.set_xscale("log", nonpositive="mask")
            panel.set_xlim(left=ends.min() / 30)
        panel.set_xlabel(_LABELS.get(column, column))
    if measure != "fun":
        _logarithmic(panels[0], frame[measure])
    panels[0].set_ylabel(_LABELS.get(measure, measure))
    _legend(figure, lines)
    return figure


def convergence_figure(result: Result) -> Any:
    """Return the objective and the gap of one run against its steps."""
    figure, (left, right) = _panels(2, 9)
    _draw_convergence(left, right, result, "objective")
    figure.suptitle(f"{result.method}: {result.status}", parse_math=False)
    return figure


def above_convergence(result: Result, objective: str) -> tuple[Any, Any]:
    """Return a figure of a run's convergence, and two empty panels above it for the answer."""
    figure, panels = _panels(2, 11, rows=2, height_ratios=[5, 3])
    figure.get_layout_engine().set(hspace=0.06)
    _draw_convergence(panels[2], panels[3], result, objective)
    panels[2].set_title(f"the run of {result.method}", parse_math=False)
    panels[3].set_title(str(result.status))
    return figure, panels[:2]


def _draw_convergence(left: Any, right: Any, result: Result, objective: str) -> None:
    history = result.history
    marker = "." if len(history) < 60 else ""
    left.plot(history.n_iter, history.fun, marker=marker)
    left.set(xlabel="steps", ylabel=objective)
    right.plot(history.n_iter, history.gap, marker=marker, label="gap")
    if history.infeasibility.any():
        right.plot(history.n_iter, history.infeasibility, marker=marker, label="infeasibility")
        right.legend(frameon=False)
    _logarithmic(right, [history.gap, history.infeasibility])
    right.set(xlabel="steps", ylabel="certificate")
    for panel in (left, right):
        panel.locator_params(axis="x", integer=True)


def save(figure: Any, path: str) -> None:
    """Write a figure in the format that the path's suffix names, and release it."""
    try:
        with files.writing(path) as file:
            figure.savefig(file, format=path.rpartition(".")[2].lower())
    finally:
        plt.close(figure)


def path_figure(path: Any, names: Sequence[Any] | None) -> Any:
    """Return the coefficients and the losses against the radius."""
    figure, (left, right) = _panels(2, 11, sharex=True)
    coefficients = np.array([result.x for result in path.results])
    if coefficients.ndim == 3:  # one row for each class
        coefficients = np.linalg.norm(coefficients, axis=1)
    sizes = np.abs(coefficients[path.best if path.validation.size else -1])
    ranked = np.lexsort((-np.abs(coefficients).max(axis=0), -sizes))[:300]
    left.plot(path.radii, coefficients[:, ranked[8:]], color="0.8", lw=0.6)
    lines = {}
    for j in ranked[:8]:
        (lines[str(j if names is None else names[j])],) = left.plot(path.radii, coefficients[:, j])
    left.set(xscale="log", xlabel="radius", ylabel="coefficient")
    _legend(figure, lines, "outside left upper")
    draw_losses(right, path.radii, [result.fun for result in path.results], path.validation)
    if path.validation.size:
        left.axvline(path.best_radius, color="0.4", ls=":")
    return figure


def draw_losses(panel: Any, radii: Array, training: Sequence[float], validation: Array) -> None:
    """Draw the training loss against the radius, and any folds' mean and range."""
    panel.plot(radii, training, "k--", label="training")
    if validation.size:
        means = validation.mean(axis=1)
        panel.plot(radii, means, ".-", label="validation")
        folds = validation.min(axis=1), validation.max(axis=1)
        panel.fill_between(radii, *folds, alpha=0.15, lw=0, label="range of the folds")
        panel.axvline(radii[means.argmin()], color="0.4", ls=":", label="chosen")
    panel.set(xscale="log", xlabel="radius", ylabel="loss")
    panel.legend(frameon=False)
