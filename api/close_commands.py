"""The commands of the daily close."""

from pathlib import Path
from typing import Annotated

import typer

from api.book import Book
from api.moments import day_of
from api.options import (
    DEFAULT_DB,
    AsOf,
    Backend,
    CloseSettingsFile,
    Cluster,
    Db,
    Inbox,
    Json,
    Since,
    Where,
)
from api.terminal import answer, print_json, say, say_notices, working
from engine.errors import Problem
from ledger.store.database import Database
from ledger.store.whole_file import new_file
from reports.documents import Document, counted

app = typer.Typer()


@app.command()
def close(
    date: Annotated[
        str | None,
        typer.Argument(metavar="[DATE]", help="The business date; with an inbox, the last one."),
    ] = None,
    inbox: Inbox = None,
    close_settings: CloseSettingsFile = None,
    status: Annotated[
        bool, typer.Option("--status", help="Show what is due and what blocks it; close nothing.")
    ] = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Close a business day, or with --inbox all that are due."""
    by_hand = not (inbox or close_settings or status)
    if by_hand and date is None:
        raise typer.BadParameter("Give the DATE to close, or --inbox to close all that are due.")
    if status and date:
        raise typer.BadParameter("--status takes no DATE.")
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        if by_hand:
            document = opened.close(str(date))
        else:
            from api.closing.run import close_due_days
            from api.closing.settings import read_settings
            from api.closing.status import close_status

            settings = read_settings(inbox, close_settings)
            if status:
                document = close_status(opened, settings)
            else:
                document = close_due_days(opened, settings, through=day_of(date, "close"))
    if by_hand:
        answer(document, "posted", as_json)
    else:
        _show(document, as_json)


def _show(document: Document, as_json: bool) -> None:
    if as_json:
        print_json(document)
    else:
        for day in document.get("closed", ()):
            events, files = counted(day["event_count"], "event"), counted(len(day["files"]), "file")
            print(f"Closed {day['date']}, with {events} from {files}.")
        for folder in document.get("written", ()):
            print(f"Wrote {folder}")
        print(document["summary"])
        for file in document["files"]:
            if file["state"] != "ignored":
                name = file["name"] if file["name"].isprintable() else ascii(file["name"])
                dates = " to ".join(dict.fromkeys(file["dates"][:1] + file["dates"][-1:]))
                print(f"  {file['state']:9} {name}  {dates}".rstrip())
        print(f"Head hash: {document['hash']}", flush=True)
    for problem in document["problems"]:
        say(str(Problem(**problem)))
    say_notices(document)
    if document["state"] == "blocked":
        raise typer.Exit(1)


@app.command("general-ledger")
def export_general_ledger(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, for CSV.")],
    since: Since = None,
    as_of: AsOf = None,
    close_settings: CloseSettingsFile = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Export closed days for the general ledger; by default the last close."""
    from api.closing.settings import read_settings
    from reports.general_ledger import general_ledger

    with working(as_json):
        accounts = read_settings(None, close_settings).accounts
        first, last = day_of(since, "--since"), day_of(as_of, "--as-of")
        with Database(db).existing() as log:
            content, controls = general_ledger(log, accounts, since=first, as_of=last)
        with new_file(file) as partial:
            partial.write_bytes(content)
    if as_json:
        print_json(controls | {"path": str(file), "notices": []})
        return
    batches = len(controls["batches"])
    print(
        f"Wrote {file}: {controls['since']} to {controls['as_of']}, "
        f"{batches:,} batch{'es' * (batches != 1)}, {counted(controls['lines'], 'line')}."
    )
    print(f"Debits and credits: {controls['total_debit']:,f} {controls['currency']} each.")
    print(f"SHA-256: {controls['sha256']}")
