"""Answers go to stdout; progress, notices and refusals go to stderr."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

import typer

from engine.errors import Refusal
from engine.options import Progress
from reports.documents import Document

if TYPE_CHECKING:
    from reports.console import Shown

_WIDE = 10_000
_WHOLE_JOBS = ("events", "moves", "records", "scenarios", "validation")


def tune_process() -> None:
    """For a process that does one job and ends. Call it before NumPy is imported."""
    # Imports and deals make many objects and few cycles, so collecting would only cost time.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # The engine has threads of its own, and those of OpenBLAS spin while they wait.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@contextmanager
def working(as_json: bool) -> Iterator[Progress | None]:
    """A progress bar while the work lasts, and exit 1 with the reasons if it is refused."""
    try:
        if sys.stderr.isatty():
            with _progress_bar() as progress:
                yield progress
        else:
            yield None
    except Refusal as refused:
        for problem in refused.problems:
            say(str(problem))
        if as_json:
            print_json({"problems": [asdict(problem) for problem in refused.problems]})
        raise typer.Exit(1) from None


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (progress.TextColumn("{task.description}"), progress.BarColumn())
    bar = progress.Progress(
        *columns,
        progress.TaskProgressColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    tasks: dict[str, progress.TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        # One bar for the whole job, and one for the stage of the valuation in hand.
        slot = stage if stage in _WHOLE_JOBS else "valuation"
        if slot not in tasks:
            bar.start()
            tasks[slot] = bar.add_task("")
        title = stage[:1].upper() + stage[1:]
        bar.update(tasks[slot], description=title, completed=done, total=total)

    try:
        yield report
    finally:
        if tasks:
            bar.stop()


def printable(message: str) -> str:
    """A message may quote a user's file, so control characters are spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_json(document: Document) -> None:
    print(json.dumps(document, default=lambda amount: f"{amount:f}", allow_nan=False))


def show(parts: Iterable["Shown"]) -> None:
    from rich.console import Console

    # Wide enough never to cut a figure short: a terminal that is too narrow wraps the line.
    console = Console(width=_WIDE)
    for part in parts:
        if isinstance(part, str):
            print(part)
        else:
            console.print(part)


def answer(document: Document, view: str, as_json: bool, **options: bool) -> None:
    """Print a document as JSON, or through the function of that name in `reports.tables`."""
    if as_json:
        print_json(document)
    else:
        from reports import tables

        show(getattr(tables, view)(document, **options))
    say_notices(document)


def say_notices(document: Document) -> None:
    """After the answer, even where both go to one file."""
    sys.stdout.flush()
    for notice in document["notices"]:
        say(f"Note: {notice}")
