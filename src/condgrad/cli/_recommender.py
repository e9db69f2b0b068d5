"""The model that `complete` fits and saves, and that `predict` applies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from condgrad._models.biases import Biases
from condgrad._persist import archive
from condgrad._points.low_rank import LowRank
from condgrad._support.types import Array
from condgrad.io._ratings import Ratings

# An id's own mean is blended with this many ratings at the overall mean.
_DAMPING = 5


@dataclass(frozen=True)
class Recommender:
    """The mean plus a low-rank matrix, within the range of the ratings.

    Any biases are two of the matrix's terms, so every model has the same stored form. Where the
    user or the item has no rating, the shift of the other one serves: its bias, or its damped mean.
    A row or column of -1 stands for an unknown id; a shift of NaN marks one without ratings.
    """

    matrix: LowRank
    mean: float
    lowest: float
    highest: float
    user_shifts: Array
    item_shifts: Array

    @classmethod
    def of(cls, matrix: LowRank, training: Any, biases: Biases | None) -> "Recommender":
        """Return the recommender for a solution on these ratings minus their biases or mean."""
        values, shifts = training.data, []
        mean = biases.mean if biases else values.mean()
        for axis, (ids, size) in enumerate(zip(training.coords, training.shape, strict=True)):
            counts = np.bincount(ids, minlength=size)
            if biases:
                shift = (biases.rows, biases.columns)[axis]
            else:
                shift = np.bincount(ids, values - mean, size) / (counts + _DAMPING)
            shifts.append(np.where(counts > 0, shift, np.nan))
        matrix = biases.added_to(matrix) if biases else matrix
        return cls(matrix, mean, values.min(), values.max(), *shifts)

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

    def recommend(self, row: int, is_offered: Array, count: int) -> tuple[Array, Array]:
        """Return the columns of a user's best items among those offered, and their ratings."""
        columns = np.arange(self.matrix.shape[1])
        scores = self._offsets(np.array(row), columns, self.matrix.right @ self.matrix.left[row])
        scores[~is_offered], count = -np.inf, min(count, int(is_offered.sum()))
        best = np.sort(np.argpartition(-scores, count - 1)[:count])
        best = best[np.argsort(-scores[best], kind="stable")]
        return best, np.clip(self.mean + scores[best], self.lowest, self.highest)

    def save(self, path: str, ratings: Ratings) -> None:
        """Write the model, with the ids."""
        header = {
            "kind": "completion",
            "users": ratings.users.tolist(),
            "items": ratings.items.tolist(),
            "target": ratings.column,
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
