"""Solving with the common flags, and printing the outcome."""

import csv
import io
import itertools
import json
import math
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TextIO, TypeAlias

import numpy as np

from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._run.solve import solve
from condgrad._support import files
from condgrad.cli._outputs import attempt, print_later
from condgrad.cli._terminal import plain, print_rows

Rows: TypeAlias = Sequence[Sequence[Any]]


def run(problem: Problem, arguments: Namespace, *, x0: Any = None) -> Result:
    """Solve as the flags say."""
    return solve(
        problem,
        arguments.method,
        x0=x0,
        tol=arguments.tol,
        max_iter=arguments.max_iter,
        max_epochs=arguments.max_epochs,
        time_limit=arguments.time_limit,
        seed=arguments.seed,
        checkpoint=arguments.checkpoint,
        progress=sys.stderr.isatty(),
    )


def report(
    result: Result,
    arguments: Namespace,
    facts: dict[str, Any],
    *,
    details: dict[str, Any] | None = None,
    tables: Sequence[Rows] = (),
    figure: Callable[[], Any] | None = None,
    lead: Sequence[str | Rows] = (),
    certified: str = "objective",
) -> int:
    """Print a result with a command's own `facts`, and return the exit status.

    Bulky output is given twice: as `details` for JSON, and as `tables` for people. A command
    whose answer is not the optimal value gives people a `lead` of sentences and tables in place of
    its `facts`. The certificate then follows in two lines, and calls the objective `certified`.
    """
    summary = {
        "status": str(result.status),
        "message": result.message,
        "objective": result.fun,
        "gap": result.gap,
        "bound": result.bound,
        "infeasibility": result.infeasibility,
        "method": result.method,
        "iterations": result.n_iter,
        "seconds": round(result.seconds, 4),
        **result.info,
        **facts,
    }
    with plotting(arguments, figure or partial(_convergence_figure, result)):
        if arguments.json:
            print_json(summary | {"counts": result.counts} | (details or {}))
        elif lead:
            _print_blocks([*lead, *tables, _certificate(result, certified)])
        else:
            summary["status"] = f"{summary['status']}: {summary.pop('message')}"
            summary["gap"] = f"{result.gap:.3g}"
            _print_blocks([[(k.replace("_", " "), v) for k, v in summary.items()], *tables])
    return 130 if result.status == Status.INTERRUPTED else 0


def _certificate(result: Result, certified: str) -> Rows:
    measures = [plain(result.fun), f"gap {result.gap:.3g}"]
    measures += [] if result.bound is None else [f"bound {plain(result.bound)}"]
    measures += [f"infeasibility {result.infeasibility:.3g}"] if result.infeasibility else []
    effort = f"{result.method}, {result.n_iter} step(s), {result.seconds:.2g} s"
    return [
        ("status", f"{result.status}: {result.message} ({effort})"),
        (certified, ", ".join(measures)),
    ]


def _print_blocks(blocks: Sequence[str | Rows]) -> None:
    for number, block in enumerate(blocks):
        print(end="\n" if number else "")
        print_rows([[line] for line in block.split("\n")] if isinstance(block, str) else block)


def _convergence_figure(result: Result) -> Any:
    from condgrad._studies.plots import convergence_figure  # slow to load

    return convergence_figure(result)


@contextmanager
def plotting(arguments: Namespace, draw: Callable[[], Any]) -> Iterator[None]:
    """Save the figure of --plot after the block, even if nobody reads what that prints."""
    try:
        yield
    finally:
        if arguments.plot:
            from condgrad._studies.plots import save  # slow to load

            attempt(arguments.plot, lambda: save(draw(), arguments.plot))


def write_table(path: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file or, if that fails, print the table after the result."""
    text = io.StringIO()
    write_rows(text, header, rows := list(rows))

    def save() -> None:
        with files.writing(path) as file:
            file.write(text.getvalue().encode())

    if not attempt(path, save):
        print_later(lambda: write_rows(sys.stdout, header, rows))


def write_rows(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in which no name can act as a spreadsheet formula or a terminal's markup."""
    spell = plain if file.isatty() else _inert
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(map(spell, row) for row in itertools.chain([header], rows))


def _inert(cell: object) -> object:
    if not (isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))):
        return cell
    return cell if re.fullmatch(r"[-+]\d+\.?\d*", cell) else f"'{cell}"


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_jsonable(content), allow_nan=False))


def _jsonable(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
