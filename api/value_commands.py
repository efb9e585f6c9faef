"""The command that values events which are in no book."""

import typer

from api.files import Reading
from api.options import Backend, Cluster, Files, Json, Paths, Seed, Where, grouped
from api.terminal import answer, working
from api.value import value as value_of

app = typer.Typer()


@app.command()
@grouped
def value(
    files: Files,
    paths: Paths = None,
    seed: Seed = None,
    *,
    reading: Reading,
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
            **reading,
        )
    answer(document, "valued", as_json)
