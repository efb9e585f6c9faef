"""The command that writes an empty table."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from api.files import TEMPLATE_KINDS
from api.options import Json
from api.terminal import print_json, working
from engine.errors import Problem, Refusal

app = typer.Typer()


def _known_kind(kind: str) -> str:
    if kind not in TEMPLATE_KINDS:
        raise typer.BadParameter(f"{kind!r} is not one of {', '.join(TEMPLATE_KINDS)}.")
    return kind


@app.command()
def template(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", callback=_known_kind, help=", ".join(TEMPLATE_KINDS))
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new .csv or .xlsx file. Without it, CSV is printed."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write an empty table, to fill in."""
    from api.files import templates

    with working(as_json):
        content = templates.template(kind, out.suffix.lower().lstrip(".") if out else "csv")
        if out:
            write_new(out, content)
    if as_json:
        written = {"path": str(out)} if out else {}
        print_json({"kind": kind, "columns": templates.described(kind), **written, "notices": []})
    elif out:
        command = {"volatilities": "calibrate", "scenarios": "stress"}.get(kind, "post --dry-run")
        print(f"Wrote {out}. Fill it in, and try it with xva {command}.")
    else:
        sys.stdout.write(content.decode("utf-8-sig").replace("\r\n", "\n"))


def write_new(path: Path, content: bytes) -> None:
    """A file of that name may be a template that someone has filled in."""
    try:
        with path.open("xb") as stream:
            stream.write(content)
    except OSError as error:
        cause = f"The file cannot be written: {error.strerror}."
        raise Refusal(Problem(source=str(path), cause=cause, remedy="Name a new one.")) from None
