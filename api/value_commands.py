"""The command that values events which are in no book."""

import typer

from api.options import (
    Backend,
    Cluster,
    DateOrder,
    DecimalMark,
    Encoding,
    Files,
    Json,
    Paths,
    Seed,
    Sheet,
    Where,
)
from api.terminal import answer, working
from api.value import value as value_of

app = typer.Typer()


@app.command()
def value(
    files: Files,
    paths: Paths = None,
    seed: Seed = None,
    date_order: DateOrder = None,
    decimal_mark: DecimalMark = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Value the book that the events describe. Records nothing."""
    with working(as_json) as progress:
        document = value_of(
            *files,
            paths=paths,
            seed=seed,
            backend=backend.value,
            cluster=cluster,
            progress=progress,
            date_order=date_order,
            decimal_mark=decimal_mark,
            encoding=encoding,
            sheet=sheet,
        )
    answer(document, "valued", as_json)
