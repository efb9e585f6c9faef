"""The command that measures how far the book's figures are from the truth."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from api.analysis import Scope
from api.book import Book
from api.options import DEFAULT_DB, Backend, Db, Json, MoreFiles, Where, grouped
from api.terminal import answer, say, working
from engine.options import Progress

app = typer.Typer()

_SLOW_SECONDS, _QUIET_SECONDS = 30, 120
_VALUATIONS = 25
"""About how many times as long as its valuation a large book's validation takes."""


@app.command()
@grouped
def validate(
    files: MoreFiles = None,
    learner: Annotated[
        str | None,
        typer.Option(
            metavar="regression|neural|constant",
            help="Instead of the model's. constant is poor on purpose, and should fail.",
        ),
    ] = None,
    accuracy: Annotated[
        float, typer.Option(metavar="SHARE", help="The error aimed at: 0.01 is 1% of a figure.")
    ] = 0.01,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="DATE", help="A future date at which to test the fits. Repeatable."),
    ] = None,
    *,
    scope: Scope,
    backend: Where = Backend.AUTO,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Measure how far the figures are from the truth. Exits 1 if a check fails."""
    with working(as_json) as progress, _compiling() as compiling:
        forecast = _Forecast(progress, compiling)
        document = Book(db, backend=backend.value, progress=forecast).validate(
            *files or (), learner=learner, accuracy=accuracy, at=at or (), **scope
        )
    answer(document, "validated", as_json)
    if not document["passed"]:
        raise typer.Exit(1)


@contextmanager
def _compiling() -> Iterator[Callable[[], float]]:
    """Tells the seconds spent so far on compiling kernels, which the checks will not repeat."""
    from numba.core import event

    with event.install_listener("numba:compile", event.TimingListener()) as timer:
        yield lambda: timer.duration if timer.done else 0.0


class _Forecast:
    """Progress that says so if the run will be long, also to a log, which has no bar."""

    def __init__(self, bar: Progress | None, compiling: Callable[[], float]) -> None:
        self._bar, self._compiling, self._step = bar, compiling, "Reading the book"
        self._start = self._spoke = time.monotonic()

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage == "validation":
            self._step = f"At section {done} of {total - 1}" if done else "Valuing the book"
            if done == 0:
                self._start = now
            elif done == 1 and (seconds := now - self._start - self._compiling()) > _SLOW_SECONDS:
                say(
                    f"A valuation takes {seconds:,.0f} s, so the checks may take about "
                    f"{_VALUATIONS * seconds / 60:,.0f} minutes. Stopping is safe: nothing is "
                    "recorded."
                )
        if self._bar:
            self._bar(stage, done, total)
        elif now - self._spoke > _QUIET_SECONDS:
            say(f"{self._step}, after {(now - self._start) / 60:,.0f} minutes.")
            self._spoke = now
