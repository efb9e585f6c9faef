"""A close's reports and general-ledger export, in a folder that appears whole or not at all."""

import datetime as dt
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from api.book import Book
from api.closing.memory import write_durably
from api.closing.settings import CloseSettings
from ledger.records import Header
from ledger.store.reader import refused
from reports.documents import stamp
from reports.general_ledger import general_ledger
from reports.media import render_report

RECEIPT = "close.json"


def write_outputs(book: Book, settings: CloseSettings, close: Header, outbox: Path) -> Path | None:
    """Returns the new folder, or None if another run had written it."""
    folder = outbox / close.date.isoformat()
    partial = outbox / f".{folder.name}.{os.urandom(8).hex()}"
    try:
        if not os.path.lexists(folder):
            partial.mkdir(parents=True)
            for name, content in _files(book, settings, close):
                write_durably(partial / name, content)
            return partial.rename(folder)
    except OSError:
        if not folder.exists():  # Else a server with another inbox was quicker.
            raise
    finally:
        for left in outbox.glob(f".{folder.name}.*") if folder.exists() else [partial]:
            shutil.rmtree(left, ignore_errors=True)
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / RECEIPT).read_bytes())["hash"] == close.hash:
            return None
    cause = f"The outputs of {close.date} belong here, but this is not from the book's close."
    raise refused(str(folder), cause, "Move it away, or name another outbox.")


def _files(book: Book, settings: CloseSettings, close: Header) -> Iterator[tuple[str, bytes]]:
    with book._database.existing() as log:
        export = general_ledger(log, settings.accounts, as_of=close.date)
    yield f"general-ledger-{close.date}.csv", export.content
    standing, since = close.read_standing(), dt.date.fromisoformat(export.controls["since"])
    for kind in () if standing.sealed else settings.reports:
        # A day's moves are explained, but a return means little over less than the book's life.
        document = book.report(kind, since=since if kind == "explain" else None, as_of=close.date)
        for form in settings.formats:
            yield f"{kind}-{close.date}.{form}", render_report(document, form).content
    receipt = {"bank": standing.bank, **stamp(close), "general_ledger": export.controls}
    yield RECEIPT, json.dumps(receipt, indent=2, default=lambda amount: f"{amount:f}").encode()
