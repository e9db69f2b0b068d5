"""The command `complete`, and the model that it saves."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import sparse

from condgrad import problems
from condgrad._persist import archive
from condgrad._points.low_rank import LowRank
from condgrad._support import checks
from condgrad._support.types import Array
from condgrad.cli._inputs import table_of
from condgrad.cli._outputs import attempt
from condgrad.cli._report import report, run
from condgrad.io._ratings import Ratings, read_ratings

# An id's own mean is blended with this many ratings at the overall mean.
_DAMPING = 5


@dataclass(frozen=True)
class Recommender:
    """The mean plus a low-rank matrix, within the range of the ratings.

    Where the user or the item has no rating, the damped mean of the other one serves. A row or
    column of -1 stands for an id that is unknown; a shift of NaN marks one without ratings.
    """

    matrix: LowRank
    mean: float
    lowest: float
    highest: float
    user_shifts: Array
    item_shifts: Array

    @classmethod
    def of(cls, matrix: LowRank, training: Any) -> "Recommender":
        """Return the recommender for a solution on these ratings minus their mean."""
        values, shifts = training.data, []
        for ids, size in zip(training.coords, training.shape, strict=True):
            counts, sums = (
                np.bincount(ids, minlength=size),
                np.bincount(ids, values - values.mean(), size),
            )
            shifts.append(np.where(counts > 0, sums / (counts + _DAMPING), np.nan))
        return cls(matrix, values.mean(), values.min(), values.max(), *shifts)

    def _offsets(self, rows: Array, columns: Array, learnt: Array) -> Array:
        users, items = (
            np.append(self.user_shifts, np.nan)[rows],
            np.append(self.item_shifts, np.nan)[columns],
        )
        return np.where(
            np.isnan(users + items), np.nan_to_num(users) + np.nan_to_num(items), learnt
        )

    def predict(self, rows: Array, columns: Array) -> Array:
        """Return the ratings at pairs of positions."""
        offsets = self._offsets(rows, columns, self.matrix.entries(rows, columns))
        return np.clip(self.mean + offsets, self.lowest, self.highest)

    def recommend(self, row: int, seen: Array, count: int) -> Array:
        """Return the columns of a user's best items among those not yet rated."""
        columns = np.arange(self.matrix.shape[1])
        scores = self._offsets(np.array(row), columns, self.matrix.right @ self.matrix.left[row])
        scores[seen], count = -np.inf, min(count, len(columns) - len(seen))
        best = np.sort(np.argpartition(-scores, count - 1)[:count])
        return best[np.argsort(-scores[best], kind="stable")]

    def save(self, path: str, ratings: Ratings) -> None:
        """Write the model, with the ids."""
        header = {
            "kind": "completion",
            "users": ratings.users.tolist(),
            "items": ratings.items.tolist(),
        }
        header |= {name: float(getattr(self, name)) for name in ("mean", "lowest", "highest")}
        shifts = {"user_shifts": self.user_shifts, "item_shifts": self.item_shifts}
        archive.save(path, "model", header, vars(self.matrix) | shifts)

    @classmethod
    def load(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "Recommender":
        """Undo `save`."""
        scale = header["mean"], header["lowest"], header["highest"]
        return cls(
            LowRank(arrays["left"], arrays["right"]),
            *scale,
            arrays["user_shifts"],
            arrays["item_shifts"],
        )


def complete(arguments: Namespace) -> int:
    """Complete a matrix of ratings."""
    top = checks.optional(checks.count, "--top", arguments.top)
    ratings = read_ratings(table_of(arguments), arguments.columns)
    known = ratings.matrix
    is_held = _held_out(known.nnz, arguments.holdout, arguments.seed)
    training = sparse.coo_array(
        (known.data[~is_held], [ids[~is_held] for ids in known.coords]), known.shape
    )
    centred = training.copy()
    centred.data -= training.data.mean()
    result = run(
        problems.matrix_completion(centred, arguments.radius, loss=arguments.loss), arguments
    )
    model = Recommender.of(cast(LowRank, result.x), training)
    values = model.matrix.svd()[1]
    facts: dict[str, Any] = {"users": known.shape[0], "items": known.shape[1], "ratings": known.nnz}
    facts["rank"] = int(np.count_nonzero(values > 1e-4 * values.max(initial=0.0)))
    if is_held.any():
        truth = known.data[is_held]
        errors = model.predict(*(ids[is_held] for ids in known.coords)) - truth
        facts["rmse"] = float(np.sqrt(np.mean(errors**2)))
        facts["rmse_of_mean"] = float(np.sqrt(np.mean((truth - model.mean) ** 2)))
    if arguments.out:
        attempt(arguments.out, lambda: model.save(arguments.out, ratings))
    if not top:
        return report(result, arguments, facts)
    by_user = known.tocsr()
    chosen = {
        user: ratings.items[model.recommend(row, seen, top)].tolist()
        for row, (user, seen) in enumerate(
            zip(
                ratings.users.tolist(), np.split(by_user.indices, by_user.indptr[1:-1]), strict=True
            )
        )
    }
    table = [
        ("user", "recommended"),
        *((user, ", ".join(map(str, items))) for user, items in chosen.items()),
    ]
    return report(result, arguments, facts, details={"recommendations": chosen}, tables=[table])


def _held_out(count: int, share: float | None, seed: int) -> Array:
    if not share:
        return np.zeros(count, bool)
    if not 0 < share < 1 or count < 2:
        raise ValueError(
            f"--holdout takes a share between 0 and 1 of two or more ratings, got {share:g}"
        )
    return np.random.default_rng(seed).permutation(count) < np.clip(
        round(share * count), 1, count - 1
    )
