"""The weights of edges, from their text."""

import re

import numpy as np

from condgrad._support.types import Array
from condgrad.io._graphs.edges import Edges
from condgrad.io._text import Path, fault, quoted, remark, to_number


def weights_of(path: Path, edges: Edges) -> Array:
    """Return each edge's weight; 1 where it has none."""
    values = {text: to_number(text) for text in dict.fromkeys(edges.weights) if text}
    if None in values.values():
        values = _as_in_tables(list(values))
    for text, value in values.items():
        if value is None:
            is_grouped = re.fullmatch(r"-?[0-9]+,[0-9]{3}", text)
            cause = "may have a decimal comma or not" if is_grouped else "is not a finite number"
            line = edges.line(edges.weights.index(text))
            raise fault(path, f"the weight {quoted(text)} {cause}; --unweighted ignores it", line)
    if values and (n_bare := edges.weights.count("")):
        remark(path, f"{n_bare:,} edge(s) without a weight have the weight 1")
    return np.array([values.get(text, 1.0) for text in edges.weights], float)


def _as_in_tables(texts: list[str]) -> dict[str, float | None]:
    """Read numbers with the one decimal mark that fits them all, or else each with its own."""
    import pandas as pd  # slow to load

    from condgrad.io import _cells

    point, comma = (_cells.to_numbers(pd.Series(texts, dtype=_cells.TEXT), mark) for mark in ".,")
    whole = [values for values in (point, comma) if np.isfinite(values).all()]
    if len(whole) == 1 or (whole and not any("," in text for text in texts)):
        return dict(zip(texts, whole[0].tolist(), strict=True))
    is_clear = np.isnan(point) | np.isnan(comma) | (point == comma)
    either = np.where(is_clear, np.fmax(point, comma), np.nan).tolist()
    return {
        text: value if np.isfinite(value) else to_number(text)
        for text, value in zip(texts, either, strict=True)
    }
