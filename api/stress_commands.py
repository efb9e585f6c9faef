"""The command that stresses the books."""

from typing import Annotated

import typer

from api.book import Book
from api.options import (
    DEFAULT_DB,
    AsOf,
    Backend,
    Cluster,
    DateOrder,
    Db,
    DecimalMark,
    Encoding,
    Events,
    Json,
    KnownAt,
    Out,
    Paths,
    Seed,
    Sheet,
    Where,
)
from api.terminal import answer, working

app = typer.Typer()


@app.command()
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
    out: Out = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    paths: Paths = None,
    seed: Seed = None,
    date_order: DateOrder = None,
    decimal_mark: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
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
            out=out,
            as_of=as_of,
            known_at=known_at,
            paths=paths,
            seed=seed,
            date_order=date_order,
            decimal_mark=decimal_mark,
            encoding=encoding,
            sheet=sheet,
        )
    answer(document, "analysed" if out is None else "written", as_json)
