"""xva import ore."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Literal

import typer

from api.options import Encoding, Json
from api.terminal import print_json, printable, say_notices, working


def ore(
    paths: Annotated[
        list[Path], typer.Argument(metavar="DIR|FILE...", help="ORE's input folder, or its files.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="A new folder; by default xva-ore.")
    ] = None,
    bank: Annotated[
        str | None, typer.Option(metavar="NAME", help="As in its credit quotes; by default BANK.")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="The book's; by default the most traded.")
    ] = None,
    date: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="By default the market's."),
    ] = None,
    capital: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Opening capital.")] = None,
    hurdle_rate: Annotated[float | None, typer.Option(help="Such as 0.1.")] = None,
    es_level: Annotated[float | None, typer.Option(help="Such as 0.975.")] = None,
    curve: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SOURCE", help="The quotes for a currency, an index or a credit."
        ),
    ] = None,
    compounding: Annotated[
        Literal["continuous", "annual", "simple"],
        typer.Option(help="Of zero rates that have no convention."),
    ] = "continuous",
    skip_unsupported: Annotated[
        bool, typer.Option("--skip-unsupported", help="Leave out trades that cannot be booked.")
    ] = False,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Turn ORE's portfolio, netting, market and fixings files into events. Records nothing."""
    from api.files.text import is_encoding
    from api.ore.importing import Choices, import_ore
    from api.ore.review import review

    curves = dict(given.partition("=")[::2] for given in curve or [])
    if len(curves) < len(curve or []) or not all(curves.values()):
        raise typer.BadParameter("Give each name once, as in EUR=EUR1D.", param_hint="--curve")
    if encoding and not is_encoding(encoding):
        raise typer.BadParameter("Name one such as cp1252.", param_hint="--encoding")
    choices = Choices(
        bank=bank,
        currency=currency,
        date=date.date() if date else None,
        policy={"capital": capital, "hurdle_rate": hurdle_rate, "es_level": es_level},
        curves=curves,
        compounding=compounding,
        skip_unsupported=skip_unsupported,
        encoding=encoding,
    )
    with working(as_json):
        document = import_ore(paths, out, choices)
    if as_json:
        print_json(document)
    else:
        print(*map(printable, review(document)), sep="\n", flush=True)
    say_notices(document)
