"""The commands that prove a book."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from api.book import Book
from api.moments import day_of
from api.options import DEFAULT_DB, AsOf, Backend, Cluster, Db, Json, Since, Where
from api.terminal import print_json, say_notices, working
from api.user import user
from engine.options import Options
from ledger.store.database import Database
from ledger.store.reader import refused
from reports import proof
from reports.documents import Document

app = typer.Typer()
audit = typer.Typer(help="Evidence for an auditor.", no_args_is_help=True)
app.add_typer(audit, name="audit")


@app.command()
def verify(
    pack: Annotated[
        Path | None, typer.Argument(help="An evidence pack, to check in place of the book.")
    ] = None,
    recompute: Annotated[bool, typer.Option("--recompute", help="Rerun the valuations.")] = False,
    since: Since = None,
    as_of: AsOf = None,
    event: Annotated[str | None, typer.Option(metavar="ID", help="Recompute this event.")] = None,
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="A head hash that was kept elsewhere.")
    ] = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Write what is derived from the log anew.")
    ] = False,
    backend: Where = Backend.AUTO,
    cluster: Cluster = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Check the hash chain and replay every posting."""
    with working(as_json) as progress:
        if pack is None:
            document = Book(db, backend=backend.value, cluster=cluster, progress=progress).verify(
                recompute=recompute,
                since=since,
                as_of=as_of,
                event=event,
                head=head,
                rebuild=rebuild,
            )
        elif rebuild:
            raise refused("--rebuild", "A pack is never written to.", "Leave it out.")
        else:
            from engine.caching.cache import Cache
            from ledger.verify import Checks
            from reports.evidence.pack import verify_pack

            options = Options(
                backend=backend.value, cluster=cluster, cache=Cache(), progress=progress
            )
            checks = Checks(True, day_of(since, "--since"), day_of(as_of, "--as-of"), event, head)
            document = proof.verified(*verify_pack(pack, options, checks))
    _answer(document, proof.verified_lines, as_json)


@audit.command()
def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, for a zip archive.")],
    since: Since = None,
    as_of: AsOf = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Write the evidence for a period to one archive, which xva verify checks."""
    from reports.evidence.pack import write_pack

    with working(as_json) as progress:
        period = day_of(since, "--since"), day_of(as_of, "--as-of")
        with Database(db).existing() as log:
            manifest = write_pack(log, file, *period, user(), Options(progress=progress))
    document = {"path": str(file), **proof.packed(manifest), "notices": []}
    _answer(document, proof.packed_lines, as_json)


def _answer(document: Document, lines: Callable[[Document], Iterable[str]], as_json: bool) -> None:
    if as_json:
        print_json(document)
    else:
        print(*lines(document), sep="\n", flush=True)
    say_notices(document)
