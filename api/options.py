"""The arguments and options that commands share."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any

import typer

from api.analysis import Scope
from api.files import Reading, source


class Backend(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


DEFAULT_DB = "xva.db"
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="JSON Lines, CSV or xlsx.")]
MoreFiles = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE]...", help="Events that follow the book's, or open another."),
]
Events = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="Events that follow the book's, or open another."),
]
Out = Annotated[str | None, typer.Option(metavar="FILE", help="Write it as .html, .xlsx or .csv.")]
Db = Annotated[
    str,
    typer.Option(envvar="XVA_DB", metavar="PATH|URL", help="A SQLite file, or PostgreSQL address."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Each = Annotated[bool, typer.Option("--each", help="Value a table row by row.")]
DateOrder = Annotated[
    source.DateOrder | None, typer.Option(help="Whether 03/04/2026 has its day or its month first.")
]
DecimalMark = Annotated[
    source.DecimalMark | None, typer.Option(help="Which of them marks the decimals in a table.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of text that is not Unicode, such as cp1252.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook to read.")]
Paths = Annotated[int | None, typer.Option(help="Instead of the model's paths.")]
Seed = Annotated[int | None, typer.Option(help="Instead of the model's seed.")]
Where = Annotated[Backend, typer.Option(envvar="XVA_BACKEND", help="Where to simulate.")]
Cluster = Annotated[
    str | None,
    typer.Option(
        envvar="XVA_CLUSTER", metavar="ADDRESS", help="A Dask scheduler to share the work."
    ),
]
Inbox = Annotated[
    str | None, typer.Option(metavar="DIR", help="The folder whose files the daily close takes.")
]
CloseSettingsFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="The daily close's settings, in TOML.")
]
Since = Annotated[str | None, typer.Option(metavar="DATE", help="From this date on.")]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="Up to this business date.")]
KnownAt = Annotated[
    str | None, typer.Option(metavar="SEQUENCE|TIME", help="Only what had been recorded by then.")
]
Restate = Annotated[
    bool, typer.Option("--restated", help="With late events in place, and reversed ones left out.")
]

_READING = {
    "date_order": DateOrder,
    "decimal_mark": DecimalMark,
    "encoding": Encoding,
    "sheet": Sheet,
}
_SCOPE = {"out": Out, "as_of": AsOf, "known_at": KnownAt, "paths": Paths, "seed": Seed} | _READING
_GROUPS: dict[object, dict[str, Any]] = {Reading: _READING, Scope: _SCOPE}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Offer a parameter of type `Reading` or `Scope` as one option for each of its keys.

    Typer has no groups of options. It reads the signature, so it gets one that lists them.
    """
    groups: dict[str, dict[str, Any]] = {}
    offered = []
    for name, own in inspect.signature(command).parameters.items():
        if isinstance(own.annotation, type) and own.annotation in _GROUPS:
            groups[name] = _GROUPS[own.annotation]
            for key, option in groups[name].items():
                offered.append(own.replace(name=key, annotation=option, default=None))
        else:
            offered.append(own)

    @wraps(command)
    def gathered(**given: Any) -> None:
        for name, keys in groups.items():
            given[name] = {key: given.pop(key) for key in keys}
        command(**given)

    vars(gathered)["__signature__"] = inspect.Signature(offered)
    gathered.__annotations__ = {own.name: own.annotation for own in offered}
    return gathered
