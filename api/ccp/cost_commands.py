"""The command that costs a member's position."""

from functools import partial
from typing import Annotated

import typer

from api.ccp.running import HouseFile, Seed, run
from api.options import Json, Out

app = typer.Typer()


def _levels(levels: list[float] | None) -> list[float] | None:
    for level in levels or ():
        if not 0.5 < level < 1:
            raise typer.BadParameter(f"{level:g} is not between 0.5 and 1; 99% is 0.99.")
    return levels


@app.command()
def costs(
    file: HouseFile,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="Instead of the file's bank.")
    ] = None,
    im_level: Annotated[
        list[float] | None,
        typer.Option(
            metavar="LEVEL",
            callback=_levels,
            help="Compare this level of initial margin, such as 0.99. It may be repeated.",
        ),
    ] = None,
    paths: Annotated[
        int | None, typer.Option(min=1000, help="Simulate, even if the members are few.")
    ] = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show a member's costs, cleared and bilateral."""
    from api.ccp.house import of_house
    from reports.ccp.cost_figures import figures

    wanted = partial(figures, member=member, im_levels=im_level or (), paths=paths, seed=seed)
    run("costs", file, partial(of_house, file, wanted), out, as_json)
