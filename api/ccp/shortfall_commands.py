"""The command that splits a reserve by multivariate shortfall."""

from functools import partial
from typing import Annotated, Literal

import typer

from api.analysis import refuse_to_overwrite
from api.ccp.running import run
from api.files import Reading
from api.options import DecimalMark, Encoding, Json, Out, Sheet
from api.terminal import working

app = typer.Typer()


@app.command()
def shortfall(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="Scenarios in CSV or xlsx, a column for each member, or a Gaussian law in TOML.",
        ),
    ],
    loss: Annotated[
        Literal["quadratic", "l1", "l2", "exponential"], typer.Option(help="The loss function.")
    ] = "quadratic",
    alpha: Annotated[
        float | None, typer.Option(help="The weight of joint losses. By default 0.5.")
    ] = None,
    unit: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="What the loss function takes as 1. By default 1."),
    ] = None,
    nonnegative: Annotated[
        bool, typer.Option("--nonnegative", help="Give no member an amount below zero.")
    ] = False,
    shock: Annotated[
        str | None, typer.Option(metavar="FILE", help="Further losses, to find the sensitivity to.")
    ] = None,
    decimal_mark: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Size a reserve for the members' losses together, and split it."""
    from api.ccp.losses import allocated

    with working(as_json):
        refuse_to_overwrite([shock] if shock else [], out)
    options = {"loss": loss, "alpha": alpha, "unit": unit, "nonnegative": nonnegative}
    reading = Reading(decimal_mark=decimal_mark, encoding=encoding, sheet=sheet)
    run("shortfall", file, partial(allocated, file, shock, options, reading), out, as_json)
