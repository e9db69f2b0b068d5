"""Solving with the common flags, and printing the outcome."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from condgrad import Problem, Result, Status, solve
from condgrad.cli._outputs import attempt, plain, print_rows, write_figure
from condgrad.cli._pictures import convergence_figure
from condgrad.io._text import about

Rows: TypeAlias = Sequence[Sequence[Any]]


def flags(arguments: Namespace, names: str) -> dict[str, Any]:
    """Return some flags as keywords."""
    return {name: getattr(arguments, name) for name in names.split()}


def reading(arguments: Namespace) -> dict[str, Any]:
    """Return the flags that say how to read a table."""
    return flags(arguments, "delimiter header encoding decimal sheet")


def keywords(arguments: Namespace) -> dict[str, Any]:
    """Return all flags other than those for output, as the functions in `models` take them."""
    names = vars(arguments).keys() - {"command", "file", "out", "plot", "json"}
    return flags(arguments, " ".join(names)) | {"progress": sys.stderr.isatty()}


def run(problem: Problem, arguments: Namespace) -> Result:
    """Solve as the flags say."""
    options = flags(arguments, "method tol max_iter max_epochs time_limit seed checkpoint")
    return solve(problem, progress=sys.stderr.isatty(), **options)


def solved(arguments: Namespace, build: Callable[[], Problem]) -> tuple[Any, Result]:
    """Build a problem, whose errors are about the command's file, and solve it."""
    with about(arguments.file):
        problem = build()
    return problem, run(problem, arguments)


def report(
    result: Result,
    arguments: Namespace,
    facts: dict[str, Any],
    details: dict[str, Any] | None = None,
    table: Rows = (),
    *,
    figure: Callable[[], Any] | None = None,
    lead: Sequence[str | Rows] = (),
    certified: str = "objective",
) -> int:
    """Print a result with a command's own `facts`, and return the exit status.

    Bulky output is given twice: as `details` for JSON, and as a `table` for people. A command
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
        "engine": result.engine,
        "iterations": result.n_iter,
        "seconds": round(result.seconds, 4),
        **result.info,
        **facts,
    }
    with plotting(arguments, figure or partial(convergence_figure, result)):
        if arguments.json:
            print_json(summary | {"counts": result.counts} | (details or {}))
        elif lead:
            _print_blocks([*lead, _certificate(result, certified)])
        else:
            summary["status"] = f"{summary['status']}: {summary.pop('message')}"
            summary["gap"] = f"{result.gap:.3g}"
            _print_blocks([[(k.replace("_", " "), v) for k, v in summary.items()], table])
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
    for number, block in enumerate(filter(None, blocks)):
        print(end="\n" if number else "")
        print_rows([[line] for line in block.split("\n")] if isinstance(block, str) else block)


@contextmanager
def plotting(arguments: Namespace, draw: Callable[[], Any]) -> Iterator[None]:
    """Save the figure of --plot after the block, even if nobody reads what that prints."""
    try:
        yield
    finally:
        attempt(arguments.plot, lambda path: write_figure(draw(), path))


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
