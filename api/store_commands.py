"""The commands that move and upgrade a book."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from api.options import DEFAULT_DB, Db, Json
from api.ore.command import ore
from api.terminal import print_json, working
from engine.options import Options
from ledger.records import Header
from ledger.store.database import REVISION, Database
from ledger.store.location import is_address
from ledger.store.reader import refused
from reports.documents import counted


class _BookByDefault(TyperGroup):
    """`xva import FILE` stands for `xva import book FILE`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        named = not args or args[0] in (*self.commands, *ctx.help_option_names)
        return super().parse_args(ctx, args if named else ["book", *args])


app = typer.Typer()
importing = typer.Typer(
    cls=_BookByDefault,
    help="Bring in a book: xva import FILE reads what xva export wrote; ore reads ORE's files.",
    subcommand_metavar="FILE | COMMAND [ARGS]...",
    no_args_is_help=True,
)
upkeep = typer.Typer(help="Look after the book's database.", no_args_is_help=True)
app.add_typer(importing, name="import")
app.add_typer(upkeep, name="db")


@app.command()
def export(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A new file, for JSON Lines.")],
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Write the whole book to one file, which xva import reads."""
    from ledger.transfer import export_book

    with working(as_json) as progress:
        head = export_book(Database(db), _path(file), Options(progress=progress))
    _moved(head, "Exported", file, as_json, path=file)


@importing.command("book")
def import_(
    file: Annotated[str, typer.Argument(metavar="FILE", help="What xva export wrote.")],
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Verify an export and put it in the empty database of --db."""
    from ledger.transfer import import_book

    with working(as_json) as progress:
        database = Database(db)
        head = import_book(database, _path(file), Options(progress=progress))
    _moved(head, "Imported and verified", database.name, as_json)


importing.command()(ore)


@upkeep.command()
def upgrade(db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Bring the book's schema up to date. A SQLite file is backed up first."""
    with working(as_json):
        was, backup = Database(db).upgrade()
    if as_json:
        kept = str(backup) if backup else None
        print_json({"previous_revision": was, "revision": REVISION, "backup": kept, "notices": []})
    elif was == REVISION:
        print(f"The book is up to date, at schema revision {REVISION}.")
    else:
        print(f"Upgraded the book from schema revision {was} to {REVISION}.")
        if backup:
            print(f"The book as it was is in {backup}.")


def _path(file: str) -> Path:
    if is_address(file):
        raise refused("FILE", "This is an address, not a file.", "Name the database with --db.")
    return Path(file)


def _moved(head: Header, done: str, target: str, as_json: bool, **written: str) -> None:
    if as_json:
        print_json({"sequence": head.sequence, "hash": head.hash, **written, "notices": []})
    else:
        print(f"{done} {counted(head.sequence, 'record')}: {target}")
        print(f"Head hash: {head.hash}")
