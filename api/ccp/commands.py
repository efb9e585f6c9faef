"""The command group, and the command that gives a file to start from."""

import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from api.ccp import cost_commands, fund_commands, shortfall_commands
from api.options import Json
from api.template_commands import write_new
from api.terminal import print_json, working

app = typer.Typer(
    name="ccp",
    help="Study a clearing house: its members' costs and its default fund. Needs no book.",
    no_args_is_help=True,
)
app.add_typer(cost_commands.app)
app.add_typer(fund_commands.app)
app.add_typer(shortfall_commands.app)


@app.command()
def example(
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file. Without it, it is printed.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a clearing house of nine members, to run or to edit."""
    text = files("api.ccp").joinpath("example.toml").read_text(encoding="utf-8")
    with working(as_json):
        if out:
            write_new(out, text.encode())
    if as_json:
        print_json({"text": text, "notices": []} | ({"path": str(out)} if out else {}))
    elif out:
        print(f"Wrote {out}. Try it with xva ccp costs.")
    else:
        sys.stdout.write(text)
