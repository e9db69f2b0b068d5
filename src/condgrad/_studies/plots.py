"""Figures. Every label is drawn as plain text, never as mathematics."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from condgrad._support.types import Array

_LABELS = {
    "n_iter": "steps",
    "epochs": "passes over the data",
    "lmo_calls": "LMO calls",
    "function_values": "function values",
    "fun": "objective",
    "error": "distance from the optimal value",
}


def new_figure(count: int, width: float, *, rows: int = 1, **options: Any) -> tuple[Any, Any]:
    """Return a figure and its panels, row by row."""
    import matplotlib.pyplot as plt  # slow to load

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


def logarithmic(panel: Any, values: Any) -> None:
    """Give a panel a logarithmic scale, if it has a value to show on one."""
    if (np.asarray(values) > 0).any():
        panel.set_yscale("log", nonpositive="mask")


def comparison_figure(frame: Any, columns: Sequence[str], measure: str) -> Any:
    """Return one panel for each column, with a median and a band for each method."""
    figure, panels = new_figure(len(columns), 3.6 * len(columns) + 2, sharey=True)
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
        logarithmic(panels[0], frame[measure])
    panels[0].set_ylabel(_LABELS.get(measure, measure))
    _legend(figure, lines)
    return figure


def path_figure(path: Any, names: Sequence[Any] | None) -> Any:
    """Return the coefficients and the losses against the radius."""
    figure, (left, right) = new_figure(2, 11, sharex=True)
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
