"""The commands that post to a book and read it."""

from pathlib import Path
from typing import Annotated

import typer

from api.book import Book
from api.files import Reading
from api.options import (
    DEFAULT_DB,
    AsOf,
    Backend,
    Cluster,
    Db,
    Each,
    Files,
    Json,
    KnownAt,
    Out,
    Paths,
    Restate,
    Seed,
    Since,
    Where,
    grouped,
)
from api.terminal import answer, working
from reports import REPORTS

app = typer.Typer()


@app.command()
def demo(
    folder: Annotated[
        Path | None, typer.Argument(help="A new folder for its files; by default xva-demo.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the first quarter of a sample bank, and write its report."""
    from api.demo import run_demo

    with working(as_json) as progress:
        document = run_demo(folder, progress)
    answer(document, "demo", as_json)


@app.command()
@grouped
def post(
    files: Files,
    each: Each = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the entries, and record nothing.")
    ] = False,
    *,
    reading: Reading,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Record events: all of them, or none."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.post(*files, each=each, dry_run=dry_run, **reading)
    answer(document, "posted", as_json)


@app.command()
@grouped
def quote(
    files: Files,
    each: Each = False,
    paths: Paths = None,
    seed: Seed = None,
    *,
    reading: Reading,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Price a deal, a package or a termination. Records nothing."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.quote(*files, each=each, paths=paths, seed=seed, **reading)
    answer(document, "quoted", as_json)


@app.command()
def balances(
    as_of: AsOf = None,
    known_at: KnownAt = None,
    restated: Restate = False,
    accounts: Annotated[bool, typer.Option("--accounts", help="List every account.")] = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show the balance sheet, capital and the distributable amount."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.balances(as_of=as_of, known_at=known_at, restated=restated)
    answer(document, "balances", as_json, by_account=accounts)


@app.command()
def journal(
    account: Annotated[
        str | None, typer.Option(metavar="NAME", help="This account, and those below it.")
    ] = None,
    event: Annotated[str | None, typer.Option(metavar="ID", help="This event.")] = None,
    since: Since = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    restated: Restate = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """List journal entries, by account, date or event."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.journal(
            account=account,
            event=event,
            since=since,
            as_of=as_of,
            known_at=known_at,
            restated=restated,
        )
    answer(document, "journal", as_json)


def _known_report(kind: str) -> str:
    if kind not in REPORTS:
        raise typer.BadParameter(f"{kind!r} is not one of {', '.join(REPORTS)}.")
    return kind


# The backspace keeps the lines below it from being joined.
@app.command(epilog="\b\nKinds:\n" + "\n".join(f"{k:15}{what}" for k, what in REPORTS.items()))
def report(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", callback=_known_report, help="One of those below.")
    ],
    out: Out = None,
    since: Since = None,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    restated: Restate = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show or write one of the reports for treasury and management."""
    with working(as_json) as progress:
        opened = Book(db, backend=backend.value, cluster=cluster, progress=progress)
        document = opened.report(
            kind, since=since, as_of=as_of, known_at=known_at, restated=restated, out=out
        )
    answer(document, "report" if out is None else "written", as_json)
