"""The file that a run is saved to, so that it can go on to the same bits.

Its record holds ``point``; ``algorithm``, the method's name and version; ``oracle`` and
``checker``, with the counters and the random state; ``log``, with the history; ``drawn``, what the
objective drew for the run; ``state``, what the method has declared; and a few numbers of the loop.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from condgrad._core import Method, Oracle, Problem
from condgrad._persist import archive, format_1, record
from condgrad._persist.fingerprint import agree, exact_hash, fingerprint
from condgrad._support import notices
from condgrad._support.resumable import Saved
from condgrad.objectives import Objective
from condgrad.sets import ConvexSet

# The least seconds between two saves, and the least ratio of solving to saving.
_INTERVAL, _WORK_PER_SAVE = 1.0, 20


class Checkpoint:
    """The file for one problem, method and seed. With `is_auto`, a release chose the method."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        method: Method,
        seed: int | None,
        *,
        is_auto: bool,
    ) -> None:
        self.path, self.is_auto, self.due = Path(path), is_auto, 0.0
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise ValueError(f"{path}: the checkpoint's folder does not exist")
        if self.path.is_dir() or self.path.is_fifo():
            raise ValueError(f"{path}: a checkpoint is read back, so it cannot be a folder or pipe")
        self.is_failing = self.has_same_bits = False
        self.pattern = problem.structure.pattern
        self.given = {"problem": problem, "method": method, "seed": seed}
        self.identity = {part: fingerprint(value) for part, value in self.given.items()}
        self.bits = exact_hash(problem)

    def save(self, saved: Saved) -> None:
        """Write a record, and settle when the next save is due. A failure only warns."""
        began = time.perf_counter()
        supplied = Oracle | Problem | Objective | ConvexSet | Method
        encoder = record.Encoder(lambda value: isinstance(value, supplied))
        encoder.encode(saved | {"is_auto": self.is_auto})
        header = self.identity | {"bits": self.bits, "nodes": encoder.nodes}
        try:
            archive.save(self.path, "checkpoint", header, encoder.arrays)
            self.is_failing = False
        except OSError as error:
            if not self.is_failing:
                cause = f"the checkpoint cannot be saved ({error.strerror})"
                notices.warn(f"{self.path}: {cause}; the run goes on, and will try again")
            self.is_failing = True
        now = time.perf_counter()
        self.due = now + max(_INTERVAL, _WORK_PER_SAVE * (now - began))

    def load(self) -> Saved | None:
        """Return the saved record, or None if there is no file yet."""
        if not self.path.is_file():
            return None
        header, arrays = archive.load(self.path, "checkpoint")
        is_old = header["version"] == 1

        def fits(part: str) -> bool:
            if is_old:
                return format_1.describes(header[part], self.given[part], part)
            return agree(self.identity[part], header[part])

        with self.reading():
            others = [part for part in self.given if not fits(part)]
        self.has_same_bits = header.get("bits") == self.bits
        if others not in ([], ["method"]):
            raise self.foreign(others[0])
        with self.reading():
            if is_old:
                saved = format_1.upgrade(header, arrays, self.pattern)
            else:
                saved = dict(record.decode(header["nodes"], arrays, self.pattern)[-1])
        if others and not (self.is_auto and saved["is_auto"]):
            raise self.foreign("method")
        return saved | {"algorithm": None} if others else saved

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report whatever goes wrong with the file's content as damage."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise ValueError(f"{self.path}: is a damaged checkpoint ({error!r})") from None

    def foreign(self, part: str) -> ValueError:
        """Return the error for a checkpoint of some other run."""
        return ValueError(
            f"{self.path}: is the checkpoint of another {part}; give a new path, or delete it"
        )
