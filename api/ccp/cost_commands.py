"""The command that costs a member's position."""

from typing import Annotated

import typer

from api.ccp.running import HouseFile, Seed, run_on_house
from api.options import Json, Out

app = typer.Typer()


@app.command()
def costs(
    file: HouseFile,
    member: Annotated[
        str | None, typer.Option(metavar="MEMBER", help="Instead of the file's bank.")
    ] = None,
    im_level: Annotated[
        list[float] | None,
        typer.Option(
            metavar="LEVEL",
            help="Compare this level of initial margin, such as 0.99. It may be repeated.",
        ),
    ] = None,
    paths: Annotated[
        int | None, typer.Option(help="Simulate, even if the members are few.")
    ] = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show a member's costs, cleared and bilateral."""
    from reports.ccp.cost_figures import figures

    options = {"member": member, "im_level": im_level or (), "paths": paths, "seed": seed}
    run_on_house("costs", file, figures, out, as_json, **options)
