"""The LIBSVM (SVMlight) format."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from condgrad._support import checks
from condgrad._support.types import Array, Matrix
from condgrad.io._text import Path, fault, quoted, read_text

MOST_FEATURES = 200_000_000

_NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+"
_ENTRY = rf"[0-9]++:{_NUMBER}"
_LINE = re.compile(rf"{_NUMBER}(?:[ \t]++{_ENTRY})*+")
_FIRST_LINE = re.compile(
    r"(?m)^[ \t]*+[-+]?\d++\.?\d*+([eE][-+]?\d++)?[ \t]++(qid|\d++):[^\s:;]++(\s|$)"
)
_QUERY = re.compile(r"\s+qid:\S+")


def read_libsvm(
    path: Path, *, n_features: int | None = None, zero_based: bool | None = None
) -> tuple[Matrix, Array]:
    """Read a LIBSVM file, whose lines are ``label index:value index:value ...``.

    Blank lines, comments from ``#`` and ``qid:`` fields are skipped. Indices may come in any
    order, and a line may have none.

    Parameters
    ----------
    path : str or path-like
    n_features : int, optional
        The number of columns, for a file that does not use the last ones.
    zero_based : bool, optional
        Whether the first column has index 0. By default it has if 0 occurs, and otherwise 1.

    Returns
    -------
    X : scipy.sparse.csr_matrix of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)

    Raises
    ------
    ValueError
        For a malformed file, with the line and the cause.
    """
    return parse_libsvm(path, read_text(path), n_features, zero_based)[:2]


def is_libsvm(text: str) -> bool:
    """Tell whether text is in this format, as far as its first lines show."""
    return _FIRST_LINE.search(text[: 1 << 20]) is not None


def parse_libsvm(
    path: Path, text: str, n_features: int | None = None, zero_based: bool | None = None
) -> tuple[Matrix, Array, bool]:
    """Return the matrix, the labels, and whether the indices count from zero."""
    blocks = list(_blocks(path, text))
    if not blocks:
        raise fault(path, "has no data")
    numbers, lengths, labels, indices, values = map(np.concatenate, zip(*blocks, strict=True))
    indptr = np.append(0, np.cumsum(lengths))

    def refuse(entries: Array, cause: str) -> None:
        if entries.any():
            row = np.searchsorted(indptr, entries.argmax(), side="right") - 1
            raise fault(path, cause, numbers[row])

    zero_based = bool((indices == 0).any()) if zero_based is None else zero_based
    indices -= not zero_based
    limit = MOST_FEATURES if n_features is None else checks.count("n_features", n_features)
    refuse(indices < 0, "has index 0, but the indices should count from 1")
    refuse(indices >= limit, f"has an index beyond the limit of {limit:,} features")
    refuse(~np.isfinite(values), "has a value too large for a float")
    if not np.isfinite(labels).all():
        raise fault(path, "has a label too large for a float", numbers[np.isinf(labels).argmax()])
    width = n_features or int(indices.max(initial=0)) + 1
    matrix = sparse.csr_matrix((values, indices, indptr), shape=(len(labels), width))
    matrix.sort_indices()
    if not matrix.has_canonical_format:
        repeated = np.diff(matrix.indices, prepend=-1) == 0
        repeated[indptr[:-1][lengths > 0]] = False
        refuse(repeated, "gives the same index twice")
    return matrix, labels, zero_based


def _blocks(path: Path, text: str) -> Iterator[tuple[Array, ...]]:
    """Yield line numbers, row lengths, labels, indices and values, a few megabytes at a time."""
    start, number = 0, 0
    while start < len(text):
        end = text.find("\n", start + (1 << 22))
        end = len(text) if end < 0 else end
        lines, numbers = [], []
        for line in text[start:end].split("\n"):
            number += 1
            if line := line.partition("#")[0].strip():
                lines.append(line if _LINE.fullmatch(line) else _tidied(path, line, number))
                numbers.append(number)
        start = end + 1
        if lines:
            lengths = np.array([line.count(":") for line in lines])
            fields = np.fromstring(" ".join(lines).replace(":", " "), sep=" ")
            is_label = np.zeros(len(fields), bool)
            is_label[np.cumsum(2 * lengths + 1) - 2 * lengths - 1] = True
            indices, values = fields[~is_label].reshape(-1, 2).T
            indices = np.minimum(indices, 2**31 - 1).astype(np.int32)
            yield np.array(numbers), lengths, fields[is_label], indices, values.copy()


def _tidied(path: Path, line: str, number: int) -> str:
    """Return an unusual line in the usual form, or raise the error that says what is wrong."""
    label, *entries = _QUERY.sub("", line).replace("\u2212", "-").split()
    if not re.fullmatch(_NUMBER, label):
        raise fault(path, f"the label {quoted(label)} is not a finite number", number)
    for entry in entries:
        if not re.fullmatch(_ENTRY, entry):
            index, _, value = entry.partition(":")
            if index.isdecimal() and value.lower().lstrip("+-") in ("nan", "inf", "infinity"):
                raise fault(path, f"{quoted(entry)} holds NaN or infinity", number)
            raise fault(path, f"expected index:value, found {quoted(entry)}", number)
    return " ".join([label, *entries])
