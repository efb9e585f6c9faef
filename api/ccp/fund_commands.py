"""The commands on the house's own risk: its fund, the funding of margin, and a new deal."""

from enum import StrEnum
from typing import Annotated

import typer

from api.ccp.running import HouseFile, Seed, run_on_house
from api.options import Json, Out

app = typer.Typer()

PATHS = 100_000
Paths = Annotated[int, typer.Option(help="Scenarios of the year after each date.")]


class Allocation(StrEnum):
    INITIAL_MARGIN = "initial_margin"
    DECREMENTAL_CAPITAL = "decremental_capital"
    DECREMENTAL_KVA = "decremental_kva"
    SHORTFALL = "shortfall"


class Funding(StrEnum):
    UNSECURED = "unsecured"
    LENDER = "lender"


@app.command()
def fund(
    file: HouseFile,
    allocation: Annotated[
        list[Allocation] | None,
        typer.Option(
            metavar="NAME",
            help=f"Only this one of {', '.join(Allocation)}. It may be repeated.",
        ),
    ] = None,
    alpha: Annotated[
        float, typer.Option(help="The weight of joint losses in the shortfall, from 0 to 1.")
    ] = 0.5,
    paths: Paths = PATHS,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Size the default fund by economic capital, beside cover two, and share it out."""
    from reports.ccp.fund import figures

    chosen = [way.value for way in allocation or ()]
    options = {"allocations": chosen, "alpha": alpha, "paths": paths, "seed": seed}
    run_on_house("fund", file, figures, out, as_json, **options)


@app.command()
def margin_funding(file: HouseFile, out: Out = None, as_json: Json = False) -> None:
    """Show each member's CVA, and its MVA unsecured and with a specialist lender."""
    from reports.ccp.margin_funding import figures

    run_on_house("margin-funding", file, figures, out, as_json)


@app.command()
def cheapest(
    file: HouseFile,
    units: Annotated[
        float, typer.Option(help="Of the swap, added to the taker's position. Long is positive.")
    ],
    other_side: Annotated[
        str, typer.Option(metavar="MEMBER", help="Whose position moves the other way.")
    ],
    funding: Annotated[Funding, typer.Option(help="Of initial margin.")] = Funding.UNSECURED,
    paths: Paths = PATHS,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Rank the members by what a new deal with each would cost them all."""
    from reports.ccp.cheapest import figures

    deal = {"units": units, "other_side": other_side, "funding": funding.value}
    run_on_house("cheapest", file, figures, out, as_json, **deal, paths=paths, seed=seed)
