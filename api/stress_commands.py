"""The command that stresses the books."""

from typing import Annotated

import typer

from api.analysis import Scope
from api.book import Book
from api.options import DEFAULT_DB, Backend, Cluster, Db, Events, Json, Where, grouped
from api.terminal import answer, working

app = typer.Typer()


@app.command()
@grouped
def stress(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE|NAME]...",
            help="Files of shocks, or shipped scenarios such as own-spread-x8. "
            "By default, all that are shipped.",
        ),
    ] = None,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="Find the worst of the simulated scenarios instead.")
    ] = False,
    horizon: Annotated[
        float | None, typer.Option(metavar="YEARS", help="How far --reverse looks; by default 1.")
    ] = None,
    worst: Annotated[
        int | None, typer.Option(metavar="N", help="How many --reverse lists; by default 5.")
    ] = None,
    events: Events = None,
    *,
    scope: Scope,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show the balance sheet and the dividend under shocks. Records nothing."""
    with working(as_json) as progress:
        document = Book(db, backend=backend.value, cluster=cluster, progress=progress).stress(
            *scenarios or (),
            reverse=reverse,
            horizon=horizon,
            worst=worst,
            events=events or (),
            **scope,
        )
    answer(document, "analysed" if scope["out"] is None else "written", as_json)
