"""The command that finds sensitivities and jumps to default."""

from typing import Annotated

import typer

from api.analysis import Scope
from api.book import Book
from api.options import DEFAULT_DB, Backend, Cluster, Db, Json, MoreFiles, Where, grouped
from api.terminal import answer, working

app = typer.Typer()


@app.command()
@grouped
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
    *,
    scope: Scope,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show sensitivities and each jump to default. Records nothing."""
    with working(as_json) as progress:
        document = Book(db, backend=backend.value, cluster=cluster, progress=progress).risk(
            *files or (), by_tenor=by_tenor, factor=factor or (), **scope
        )
    answer(document, "analysed" if scope["out"] is None else "written", as_json)
