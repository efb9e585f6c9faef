"""What the commands of the group share: their options, and how they answer."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from api.analysis import refuse_to_overwrite
from api.terminal import answer, working
from reports.documents import Document

HouseFile = Annotated[
    str, typer.Argument(metavar="FILE", help="The clearing house, in TOML; see xva ccp example.")
]
Seed = Annotated[int, typer.Option(min=0, help="Of the simulation.")]


def run_on_house(
    kind: str,
    file: str,
    figures: Callable[..., Document],
    out: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    from api.ccp.house import of_house

    run(kind, file, lambda: of_house(file, figures, options), out, as_json)


def run(
    kind: str, file: str, figures: Callable[[], Document], out: str | None, as_json: bool
) -> None:
    """`kind` is the command's name, and that of the module of `reports.ccp` that lays it out."""
    from reports import ccp, media

    with working(as_json):
        if out is not None:
            media.format_of(Path(out))
        refuse_to_overwrite([file], out)
        document = ccp.document(kind, file, figures())
        if out is not None:
            media.write(ccp.standalone(document), Path(out))
            document["path"] = out
    answer(document, "clearing_house" if out is None else "written", as_json)
