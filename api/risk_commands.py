"""The command that finds sensitivities and jumps to default."""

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
    Json,
    KnownAt,
    MoreFiles,
    Out,
    Paths,
    Seed,
    Sheet,
    Where,
)
from api.terminal import answer, working

app = typer.Typer()


@app.command()
def risk(
    files: MoreFiles = None,
    by_tenor: Annotated[
        bool, typer.Option("--by-tenor", help="Split each sensitivity by pillar.")
    ] = False,
    factor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Only this factor, such as rate:EUR or default:NAME, or this kind: rate, fx, "
            "asset, credit, volatility or default. It may be repeated.",
        ),
    ] = None,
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
    """Show sensitivities and each jump to default. Records nothing."""
    with working(as_json) as progress:
        document = Book(db, backend=backend.value, cluster=cluster, progress=progress).risk(
            *files or (),
            by_tenor=by_tenor,
            factor=factor or (),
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
