"""The command line. A new command is a function in a module with an `app`, and a line here."""

import io
import re
import sys
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from api.terminal import say, tune_process

COMMANDS = {
    "demo": "api.book_commands",
    "value": "api.value_commands",
    "post": "api.book_commands",
    "quote": "api.book_commands",
    "balances": "api.book_commands",
    "journal": "api.book_commands",
    "report": "api.book_commands",
    "calibrate": "api.calibrate_commands",
    "risk": "api.risk_commands",
    "stress": "api.stress_commands",
    "ccp": "api.ccp.commands",
    "close": "api.close_commands",
    "general-ledger": "api.close_commands",
    "template": "api.template_commands",
    "verify": "api.audit_commands",
    "audit": "api.audit_commands",
    "validate": "api.validate_commands",
    "serve": "api.server_commands",
    "token": "api.server_commands",
    "export": "api.store_commands",
    "import": "api.store_commands",
    "db": "api.store_commands",
}
"""In the order of the help, each with its module."""
_WITH_PASSWORD = re.compile(r"://(.*:.*@|.*password=)")


class _OnDemand(TyperGroup):
    """Imports only the module of the command that is run, so one command does not slow another."""

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.commands:
            # A mistyped name loads them all, for Typer to suggest the nearest.
            modules = [COMMANDS[cmd_name]] if cmd_name in COMMANDS else set(COMMANDS.values())
            holder = typer.Typer(rich_markup_mode=None)
            for module in modules:
                holder.add_typer(import_module(module).app)
            self.commands.update(typer.main.get_group(holder).commands)
            for command in self.commands.values():
                # Left to itself, the list of commands cuts a long first line short.
                command.short_help = (command.help or "").partition("\n")[0]
        return self.commands.get(cmd_name)


app = typer.Typer(
    cls=_OnDemand,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"xva-ledger {version('xva-ledger')}")
        raise typer.Exit


@app.callback()
def _xva(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """The books of a bank's XVA business: events in, XVA recomputed, dividend known."""


def refuse_stray_address(args: list[str]) -> None:
    """A usage error, or a missing file, would repeat the argument with its password."""
    for before, given in pairwise(["", *args]):
        if before != "--db" and not given.startswith("--db=") and _WITH_PASSWORD.search(given):
            say("A database's address must follow --db.")
            raise SystemExit(2)


def main() -> None:
    refuse_stray_address(sys.argv[1:])
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app()
