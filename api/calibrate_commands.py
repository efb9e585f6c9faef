"""The command that fits the model's volatilities."""

from typing import Annotated

import typer

from api.book import Book
from api.files import Reading
from api.options import DEFAULT_DB, Db, Events, Files, Json, grouped
from api.terminal import answer, working

app = typer.Typer()


def _mean_reversions(given: list[str]) -> float | dict[str, float] | None:
    found: dict[str, float] = {}
    for text in given:
        currency, _, number = text.rpartition("=")
        if currency.upper() in found or (not currency and len(given) > 1):
            message = "Give one number for all the currencies, or one for each."
            raise typer.BadParameter(message, param_hint="--mean-reversion")
        try:
            found[currency.upper()] = float(number)
        except ValueError:
            message = f"{text!r} is written neither as 0.03 nor as EUR=0.03."
            raise typer.BadParameter(message, param_hint="--mean-reversion") from None
    return found.get("", found or None)


@app.command()
@grouped
def calibrate(
    files: Files,
    events: Events = None,
    mean_reversion: Annotated[
        list[str] | None, typer.Option(metavar="[CCY=]NUMBER", help="Instead of the model's.")
    ] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="A new file for the model_set event.")
    ] = None,
    *,
    reading: Reading,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Fit volatilities to option quotes. Records nothing; exits 1 if one cannot be met."""
    with working(as_json):
        document = Book(db).calibrate(
            *files,
            events=events or (),
            mean_reversion=_mean_reversions(mean_reversion or []),
            out=out,
            **reading,
        )
    answer(document, "calibrated", as_json)
    if document["unmet"]:
        raise typer.Exit(1)
