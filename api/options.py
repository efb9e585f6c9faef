"""The arguments and options that commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class Backend(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


DEFAULT_DB = "xva.db"
Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="JSON Lines of events, or CSV of deals.")
]
Db = Annotated[
    str,
    typer.Option(envvar="XVA_DB", metavar="PATH|URL", help="A SQLite file, or PostgreSQL address."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Each = Annotated[bool, typer.Option("--each", help="Value a table row by row.")]
Paths = Annotated[int | None, typer.Option(help="Instead of the model's paths.")]
Seed = Annotated[int | None, typer.Option(help="Instead of the model's seed.")]
Where = Annotated[Backend, typer.Option(envvar="XVA_BACKEND", help="Where to simulate.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        envvar="XVA_CLUSTER", metavar="ADDRESS", help="A Dask scheduler to share the work."
    ),
]
Since = Annotated[str | None, typer.Option(metavar="DATE", help="From this date on.")]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="Up to this business date.")]
KnownAt = Annotated[
    str | None, typer.Option(metavar="SEQUENCE|TIME", help="Only what had been recorded by then.")
]
Restate = Annotated[
    bool, typer.Option("--restated", help="With late events in place, and reversed ones left out.")
]
