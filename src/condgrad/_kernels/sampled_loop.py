"""Whole runs of sampled steps for a linear model on the l1 ball or the simplex.

The iterate and the estimate are each held as a scale times a vector, so that shrinking them is
O(1) and a plain step costs only the rows of its batch.
"""

import math
from typing import NamedTuple

import numpy as np

from condgrad._kernels import alfcg, inner_kernel, strict_kernel, vertices
from condgrad._kernels.losses import to_slopes
from condgrad._kernels.prefetch import prefetch
from condgrad._kernels.rows import add_row, row_dot
from condgrad._support.types import Array

# The entries of `Vectors.scalars`.
X_SCALE, PREVIOUS_SCALE, ESTIMATE_SCALE, LAST_MOVED, INTERCEPT, PREVIOUS_INTERCEPT = range(6)
LMO_CALLS, BOOSTED_STEPS = 6, 7
N_SCALARS = 8
# The entries of `Vectors.scaling`. A negative slope is that of the last step, along `Vectors.aim`.
STEP_SCALE, LAST_SLOPE = range(2)

_SMALLEST_SCALE = 1e-100


class Settings(NamedTuple):
    """What stays fixed during a run."""

    loss: int
    width: float
    signed: bool
    radius: float
    uses_table: bool  # a table estimator; otherwise a recursive one
    corrects: bool  # SAGA rather than SAG; or a difference of gradients rather than plain momentum
    max_rounds: int  # of boosting; 0 for plain steps
    min_gain: float
    in_predictions: bool  # whether boosting measures lengths after multiplying by the data
    is_adaptive: bool  # whether it scales the schedule by the slopes that it meets


class Vectors(NamedTuple):
    """The arrays of a run. One that the run does not need is empty."""

    targets: Array
    weights: Array
    x: Array
    previous: Array
    estimate: Array
    table: Array
    scalars: Array
    ledger: Array
    shortlist: Array
    listed: Array
    batch_targets: Array
    changes: Array
    earlier: Array
    aim: Array
    scaling: Array
    spare: Array
    work: Array
    gram: Array


@inner_kernel
def run(
    data: Array,
    indices: Array | None,
    indptr: Array,
    settings: Settings,
    vectors: Vectors,
    batches: Array,
    sizes: Array,
    momenta: Array,
    first: int,
) -> None:
    """Take one step for each row of `batches`, from iteration `first` on.

    An empty batch leaves the estimate as it is.
    """
    x, estimate, scalars, ledger = vectors.x, vectors.estimate, vectors.scalars, vectors.ledger
    shortlist, listed, changes = vectors.shortlist, vectors.listed, vectors.changes
    signed, uses_table, corrects = settings.signed, settings.uses_table, settings.corrects
    n_rows, batch_size = len(vectors.targets), batches.shape[1]
    bar, length, wasted = 0.0, 0, 0
    for step in range(len(batches)):
        momentum = ledger[alfcg.WEIGHT] if math.isnan(momenta[step]) else momenta[step]
        _weigh_batch(data, indices, indptr, settings, vectors, batches, step, momentum)
        kept = 1 - momentum if batch_size and not uses_table else 1.0
        is_stale = _shrink(estimate, scalars, ESTIMATE_SCALE, kept) or length == 0
        wasted += length
        if len(shortlist) and (is_stale or wasted > 1000 + 2 * len(x)):
            (bar, length), wasted = vertices.draw_up(estimate, signed, shortlist, listed), 0

        count = n_rows if uses_table and not corrects else max(batch_size, 1)
        gain = 1 / (count * scalars[ESTIMATE_SCALE])
        # SAGA goes round twice: to its estimate, and after the step back to the table's mean.
        for turn in range(2 if uses_table and corrects else 1):
            for k in range(batch_size):
                row, weight = batches[step, k], gain * changes[k]
                if indices is not None and len(shortlist):
                    for at in range(indptr[row], indptr[row + 1]):
                        j = indices[at]
                        estimate[j] += weight * data[at]
                        length = vertices.admit(
                            estimate[j], j, signed, bar, shortlist, listed, length
                        )
                else:
                    add_row(data, indices, indptr, row, weight, estimate)
            if turn:
                break
            gain = 1 / n_rows - gain
            best, length = vertices.best_listed(estimate, signed, bar, shortlist, listed, length)
            value = vertices.entry(estimate[best], signed, settings.radius)
            if corrects and not uses_table:
                _remember(x, vectors.previous, scalars)
            if settings.max_rounds or len(ledger):
                size, now = sizes[step], first + step
                _measured_step(data, indices, indptr, settings, vectors, best, value, size, now)
            else:
                _plain_step(x, scalars, best, value, sizes[step])


@inner_kernel
def _weigh_batch(
    data: Array,
    indices: Array | None,
    indptr: Array,
    settings: Settings,
    vectors: Vectors,
    batches: Array,
    step: int,
    momentum: float,
) -> None:
    """Write to `changes` the multiple of each row that the estimate takes in."""
    targets, weights, table = vectors.targets, vectors.weights, vectors.table
    scalars = vectors.scalars
    batch_size = batches.shape[1]
    looks_back = settings.corrects and not settings.uses_table
    here, there = vectors.changes[:batch_size], vectors.earlier[:batch_size]
    for k in range(batch_size):
        _look_ahead(data, indices, indptr, vectors, batches, step * batch_size + k)
        row = batches[step, k]
        vectors.batch_targets[k] = targets[row]
        here[k] = (
            scalars[X_SCALE] * row_dot(data, indices, indptr, row, vectors.x) + scalars[INTERCEPT]
        )
        if looks_back:
            before = row_dot(data, indices, indptr, row, vectors.previous)
            there[k] = scalars[PREVIOUS_SCALE] * before + scalars[PREVIOUS_INTERCEPT]
    to_slopes(settings.loss, settings.width, here, vectors.batch_targets)
    if looks_back:
        to_slopes(settings.loss, settings.width, there, vectors.batch_targets)
    for k in range(batch_size):
        row = batches[step, k]
        if settings.uses_table:
            here[k] = momentum * (weights[row] * here[k] - table[row])
            table[row] += here[k]
        elif looks_back:
            here[k] = weights[row] * (here[k] - (1 - momentum) * there[k])
        else:
            here[k] *= momentum * weights[row]


@inner_kernel
def _look_ahead(
    data: Array, indices: Array | None, indptr: Array, vectors: Vectors, rows: Array, at: int
) -> None:
    """Start loading the coming rows: first where they lie, and later their entries."""
    if at + 12 < rows.size:
        far, near = rows.flat[at + 12], rows.flat[at + 5]
        prefetch(indptr, far)
        prefetch(vectors.targets, far)
        prefetch(vectors.weights, far)
        prefetch(vectors.table, far)
        start = np.int64(indptr[near])
        for line in range(4):
            prefetch(data, start + 8 * line)
        if indices is not None:
            prefetch(indices, start)
            prefetch(indices, start + 16)


@strict_kernel
def _shrink(vector: Array, scalars: Array, scale: int, factor: float) -> bool:
    """Multiply a scaled vector by `factor`, and tell whether its entries had to be rewritten."""
    scalars[scale] *= factor
    if scalars[scale] >= _SMALLEST_SCALE:
        return False
    _fold(vector, scalars, scale)
    return True


@strict_kernel
def _fold(vector: Array, scalars: Array, scale: int) -> None:
    factor, scalars[scale] = scalars[scale], 1.0
    for j in range(len(vector)):
        vector[j] *= factor


@strict_kernel
def _remember(x: Array, previous: Array, scalars: Array) -> None:
    """Make `previous` the current point, copying only what the last step changed."""
    moved = int(scalars[LAST_MOVED])
    start, stop = (0, len(x)) if moved < 0 else (moved, moved + 1)
    for j in range(start, stop):
        previous[j] = x[j]
    scalars[PREVIOUS_SCALE], scalars[PREVIOUS_INTERCEPT] = scalars[X_SCALE], scalars[INTERCEPT]


@strict_kernel
def _plain_step(x: Array, scalars: Array, best: int, value: float, size: float) -> None:
    scalars[LAST_MOVED] = -1 if _shrink(x, scalars, X_SCALE, 1 - size) else best
    x[best] += size * value / scalars[X_SCALE]
    scalars[LMO_CALLS] += 1


@inner_kernel
def _measured_step(
    data: Array,
    indices: Array | None,
    indptr: Array,
    settings: Settings,
    vectors: Vectors,
    best: int,
    value: float,
    size: float,
    iteration: int,
) -> None:
    """Take a step that needs the whole direction: a boosted one, or ALFCG's."""
    x, estimate, scalars, ledger = vectors.x, vectors.estimate, vectors.scalars, vectors.ledger
    aim, plain, scaling = vectors.aim, vectors.spare, vectors.scaling
    _fold(estimate, scalars, ESTIMATE_SCALE)
    if scaling[LAST_SLOPE] < 0:
        ratio, scaling[LAST_SLOPE] = vertices.dot(estimate, aim) / scaling[LAST_SLOPE], 0.0
        scaling[STEP_SCALE] = vertices.rescaled(scaling[STEP_SCALE], ratio, size, iteration)
    size = min(scaling[STEP_SCALE] * size, 1.0)
    is_boosted, rounds = False, 1
    if settings.max_rounds:
        pursuit = settings.signed, settings.radius, settings.max_rounds, settings.min_gain
        is_boosted, rounds = vertices.pursue(estimate, x, *pursuit, aim, vectors.work)
    for j in range(len(x)):
        plain[j] = -x[j]
    plain[best] += value
    if is_boosted and not len(ledger):
        distance = size * _length(data, indices, indptr, settings, vectors.gram, plain)
        reach = _length(data, indices, indptr, settings, vectors.gram, aim)
        is_boosted = distance < reach
        size = distance / reach if is_boosted else size
    direction = aim if is_boosted else plain
    if len(ledger):
        descent, square = -vertices.dot(estimate, direction), vertices.dot(direction, direction)
        size = min(descent / (ledger[alfcg.CURVATURE] * square), 1.0) if descent > 0 else 0.0
        alfcg.record(ledger, size * size * square)
    elif settings.is_adaptive:
        scaling[LAST_SLOPE] = vertices.dot(estimate, direction)
        for j in range(0 if is_boosted else len(x)):
            aim[j] = plain[j]
    for j in range(len(x)):
        x[j] += size * direction[j]
    scalars[LMO_CALLS] += rounds
    scalars[BOOSTED_STEPS] += is_boosted


@inner_kernel
def _length(
    data: Array, indices: Array | None, indptr: Array, settings: Settings, gram: Array, d: Array
) -> float:
    square = 0.0
    if not settings.in_predictions:
        square = vertices.dot(d, d)
    elif len(gram):
        for j in range(len(d)):
            if d[j] != 0:
                square += d[j] * vertices.dot(gram[j], d)
    else:
        for row in range(len(indptr) - 1):
            square += row_dot(data, indices, indptr, row, d) ** 2
    return math.sqrt(max(square, 0.0))
