"""Pictures of answers: a model, a portfolio, a cut, a clustering and a subset, above their runs."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from condgrad import Result
from condgrad._studies.plots import draw_losses, logarithmic, new_figure
from condgrad._support import notices

_MOST_NAMES, _LONGEST_NAME = 20, 28
_FOUND, _BOUND, _REST = "C0", "C3", "0.7"


def convergence_figure(result: Result) -> Any:
    """Return the objective and the gap of one run against its steps."""
    figure, (left, right) = new_figure(2, 9)
    _draw_convergence(left, right, result, "objective")
    figure.suptitle(f"{result.method}: {result.status}", parse_math=False)
    return figure


def _above_convergence(result: Result, objective: str) -> tuple[Any, Any]:
    """Return a figure of a run's convergence, and two empty panels above it for the answer."""
    figure, panels = new_figure(2, 11, rows=2, height_ratios=[5, 3])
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
    logarithmic(right, [history.gap, history.infeasibility])
    right.set(xlabel="steps", ylabel="certificate")
    for panel in (left, right):
        panel.locator_params(axis="x", integer=True)


def model_figure(
    result: Result,
    effects: dict[str, float],
    meaning: str,
    scores: dict[str, float],
    measure: str,
    search: dict[str, Any] | None,
) -> Any:
    """Return the largest effects, and the validation curve or else the scores."""
    figure, (left, right) = _above_convergence(result, "training loss")
    names, values = list(effects)[:_MOST_NAMES], np.array(list(effects.values())[:_MOST_NAMES])
    _named_bars(left, names, values, "{:+.3g}")
    which = f"the {len(names)} largest of {len(effects):,}" if len(names) < len(effects) else "the"
    left.set_title(f"{which} effects" if effects else "no feature is used")
    left.set_xlabel(f"what one standard deviation adds to\n{_drawable(meaning)}", parse_math=False)
    if search is None:
        _two_bars(right, scores, _REST, "{:.4g}")
        right.set_title(f"{measure} (lower is better), without validation")
    else:
        draw_losses(right, **search)
        right.set_title("the choice of the radius")
    return figure


def portfolio_figure(
    result: Result, assets: Sequence[object], losses: NDArray[Any], level: float, var: float
) -> Any:
    """Return the largest weights, and the distribution of the loss with its tail."""
    figure, (left, right) = _above_convergence(result, "CVaR")
    x = np.asarray(result.x)
    held = np.flatnonzero(np.abs(x) > 1e-6)
    shown = held[np.argsort(-np.abs(x[held]), kind="stable")[:_MOST_NAMES]]
    shown = shown[np.argsort(-x[shown], kind="stable")]
    _named_bars(left, [assets[j] for j in shown], 100 * x[shown], "{:.3g}%")
    title = f"{len(held):,} of {len(x):,} assets are held"
    if len(shown) < len(held):
        title += f"; the {len(shown)} largest"
    left.set(title=title, xlabel="weight, in percent")

    # The value at risk is an edge, so that no bar mixes the tail with the rest.
    spread = max(np.ptp(losses), 1e-9 * abs(var)) or 1.0
    width = spread / np.clip(2 * np.sqrt(len(losses)), 10, 80)
    places, counts = np.unique(np.ceil((losses - var) / width - 1e-6), return_counts=True)
    colours = np.where(places > 0, _BOUND, _REST)
    right.bar(var + width * (places - 0.5), counts, width, color=colours, alpha=0.8)
    worst = f"{100 * (1 - level):.3g}%"
    right.axvline(var, 0, 0.82, color="k", ls="--", label=f"VaR {var:.3g}: the worst {worst} begin")
    right.axvline(result.fun, 0, 0.82, color=_BOUND, label=f"CVaR {result.fun:.3g}: their mean")
    right.set(xlabel="loss (a gain is negative)", ylabel="scenarios", ylim=(0, 1.3 * counts.max()))
    right.set_title(f"the loss in {len(losses):,} scenarios")
    right.locator_params(axis="x", nbins=6)
    right.locator_params(axis="y", integer=True)
    right.legend(loc="upper left", frameon=False)
    return figure


def cut_figure(
    result: Result,
    graph: sparse.csr_matrix,
    nodes: Sequence[object],
    sides: NDArray[Any],
    measure: str,
    found: float,
    bound: float | None,
) -> Any:
    """Return the edges with the nodes sorted by side, and the cut against its bound."""
    figure, (left, right) = _above_convergence(result, "relaxation")
    n, order = len(sides), np.argsort(sides, kind="stable")
    place, edges = np.argsort(order), sparse.coo_array(graph)
    is_cut = sides[edges.row] != sides[edges.col]
    size = float(np.clip(140 / n, 0.7, 14))
    for chosen, colour in (~is_cut, _REST), (is_cut, _FOUND):
        at = place[edges.col[chosen]], place[edges.row[chosen]]
        left.plot(*at, "s", color=colour, ms=size, mew=0, rasterized=edges.nnz > 5000)
    first = np.count_nonzero(sides == 0)
    left.axvline(first - 0.5, color="k", lw=0.8)
    left.axhline(first - 0.5, color="k", lw=0.8)
    left.set(xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5), xlabel="the adjacency matrix, by side")
    left.set_title(f"{is_cut.sum() // 2:,} of {edges.nnz // 2:,} edges are cut (in blue)")
    middles = [(first - 1) / 2, (first + n - 1) / 2]
    left.set_xticks(middles, [f"side 0\n{first:,} node(s)", f"side 1\n{n - first:,} node(s)"])
    left.set_yticks([])
    if n <= _MOST_NAMES:
        _name_rows(left, [nodes[i] for i in order])
    left.grid(visible=False)
    _against_bound(right, "cut", measure, found, bound)
    return figure


def cluster_figure(
    result: Result,
    points: Any,
    features: Sequence[object],
    labels: NDArray[Any],
    inertia: float,
    bound: float | None,
) -> Any:
    """Return the points in the colours of their clusters, and the inertia against its bound."""
    figure, (left, right) = _above_convergence(result, "relaxation (2 x inertia)")
    points, clusters = points.toarray() if sparse.issparse(points) else points, np.unique(labels)
    if points.shape[1] == 1:
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(labels))
        plane, axes = np.column_stack([points, labels + jitter]), [_short(features[0]), "cluster"]
        left.locator_params(axis="y", integer=True)
    elif points.shape[1] == 2:
        plane, axes = points, [_short(name) for name in features]
    else:
        plane, shares = _principal_plane(points)
        axes = [
            f"component {j + 1} ({share:.0%} of the variance)" for j, share in enumerate(shares)
        ]
    styles = itertools.cycle(itertools.product("o^sDv", [f"C{i}" for i in range(10)]))
    size = float(np.clip(60 / np.sqrt(len(labels)), 1.5, 7))
    for cluster, (marker, colour) in zip(clusters, styles, strict=False):
        members = plane[labels == cluster]
        left.plot(*members.T, marker, color=colour, ms=size, mew=0, alpha=0.75)
        if len(clusters) <= _MOST_NAMES and points.shape[1] > 1:
            badge = {"boxstyle": "circle,pad=0.2", "fc": "w", "ec": colour, "alpha": 0.8}
            left.text(*members.mean(axis=0), cluster, ha="center", va="center", size=8, bbox=badge)
    left.set_title(f"{len(labels):,} points in {len(clusters):,} cluster(s)")
    left.set_xlabel(axes[0], parse_math=False)
    left.set_ylabel(axes[1], parse_math=False)
    _against_bound(right, "clustering", "inertia", inertia, bound)
    return figure


def subset_figure(result: Result, items: Sequence[object], gains: NDArray[Any]) -> Any:
    """Return what each item adds to those before it, and the growing utility against its bound."""
    figure, (left, right) = _above_convergence(result, "utility")
    _named_bars(left, items[:_MOST_NAMES], gains[:_MOST_NAMES], "{:.4g}")
    which = "each item" if len(items) <= _MOST_NAMES else f"each of the first {_MOST_NAMES}"
    left.set(title=f"what {which} adds", xlabel="gain over the items above")
    marker = "." if len(gains) < 60 else ""
    right.plot(np.cumsum([0, *gains]), marker=marker, label=f"this choice: {result.fun:.6g}")
    if result.bound is not None and np.isfinite(result.bound):
        label = f"bound for any {len(gains):,} item(s): {result.bound:.6g}"
        right.axhline(result.bound, color=_BOUND, ls="--", label=label)
    right.set(title="the utility as items are added", xlabel="items", ylabel="utility")
    right.locator_params(axis="x", integer=True)
    right.legend(loc="lower right", frameon=False)
    return figure


def _against_bound(
    panel: Any, answer: str, measure: str, found: float, bound: float | None
) -> None:
    """Draw an answer's value beside the bound, and shade the range in which the best one lies."""
    values = {f"this {answer}": found} | ({} if bound is None else {"bound": bound})
    _two_bars(panel, values, _BOUND, "{:.6g}")
    panel.set(title="no bound was proved", ylabel=measure)
    if bound is not None:
        panel.axhspan(found, bound, color=_BOUND, alpha=0.15, zorder=0)
        gap = abs(found - bound)
        reach = f"{max(100 * gap / abs(found), 0.01):.3g}%" if found else f"{gap:.3g}"
        panel.set_title(f"the best {answer} is within {reach} of this one")


def _two_bars(panel: Any, values: dict[str, float], rival: str, form: str) -> None:
    bars = panel.bar(list(values), list(values.values()), 0.5, color=[_FOUND, rival])
    panel.bar_label(bars, fmt=form, padding=3)
    panel.set(xlim=(-0.6, 1.6), ymargin=0.12)
    panel.grid(visible=False, axis="x")


def _named_bars(panel: Any, names: Sequence[object], values: NDArray[Any], form: str) -> None:
    bars = panel.barh(range(len(values)), values, color=np.where(values < 0, "C1", _FOUND))
    panel.bar_label(bars, fmt=form, padding=2, size=8)
    _name_rows(panel, names)
    spare = max(5 - len(values), 0) / 2  # or a single bar would fill the panel
    panel.set_ylim(len(values) - 0.4 + spare, -0.6 - spare)
    panel.margins(x=0.16)
    panel.grid(visible=False, axis="y")


def _name_rows(panel: Any, names: Sequence[object]) -> None:
    panel.set_yticks(range(len(names)), map(_short, names), parse_math=False, size=8)


def _short(name: object) -> str:
    """Return a name on one short line. Its end is kept, since long names often differ there."""
    text = str(name)
    is_long = len(text) > _LONGEST_NAME
    return _drawable(f"{text[: _LONGEST_NAME - 11]}...{text[-8:]}" if is_long else text)


def _drawable(text: str) -> str:
    from matplotlib import font_manager  # slow to load

    text = "".join(c if c.isprintable() else " " for c in text)
    families = font_manager.FontProperties().get_family()
    fonts = [
        font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[each])))
        for each in families
    ]
    drawn = "".join(c if any(font.get_char_index(ord(c)) for font in fonts) else "?" for c in text)
    if drawn != text:  # or Matplotlib would warn of each character
        notices.warn(
            "the plot has ? for letters that its font lacks; set font.family in matplotlibrc"
        )
    return drawn


def _principal_plane(points: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the first two principal components, and the share of the variance in each."""
    from sklearn.decomposition import PCA  # slow to load

    if not np.ptp(points, axis=0).any():
        return np.zeros((len(points), 2)), np.zeros(2)
    analysis = PCA(2, random_state=0)
    return analysis.fit_transform(points - points.mean(axis=0)), analysis.explained_variance_ratio_
