"""The commands that prove a book."""

from typing import Annotated

import typer

from api.book import Book
from api.options import DEFAULT_DB, Backend, Cluster, Db, Json, Where
from api.terminal import answer, working

app = typer.Typer()


@app.command()
def verify(
    recompute: Annotated[bool, typer.Option("--recompute", help="Rerun every valuation.")] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Write the running balances anew from the log.")
    ] = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Check the hash chain and replay every posting."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.verify(recompute=recompute, rebuild=rebuild)
    answer(document, "verified", as_json)
