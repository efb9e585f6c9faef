"""A whole book in one file, for moving it between databases.

The first line names the head, so that a file cut short is known. Each later line is a record.
"""

import codecs
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import IO, Literal

from pydantic import BaseModel, ValidationError

from engine.errors import Problem, Refusal
from engine.options import Options
from ledger.archive import Stored, read_records, record_line
from ledger.money import LARGEST
from ledger.records import Body, Header, chain_hash, damaged
from ledger.store.database import Database
from ledger.store.log import Log
from ledger.store.reader import refused
from ledger.store.whole_file import new_file

_RECORDS_PER_PAGE = 200
_MOST_LABEL_BYTES = 1000
_AGAIN = "Export it again, and copy the file unchanged."


class _Label(BaseModel):
    file: Literal["xva-ledger book"]
    sequence: int
    hash: str


def export_book(database: Database, path: Path, options: Options) -> Header:
    """Write the book as it stands at one moment, and return its head."""
    with database.existing() as log, new_file(path) as partial, partial.open("wb") as stream:
        head = log.header_at(None, None)
        write_export(log, head, stream, options)
    return head


def import_book(database: Database, path: Path, options: Options) -> Header:
    """Fill an empty database, commit only if the book verifies, and return its head."""
    from ledger.verify import verify

    name, lines = str(path), _lines(path)
    first = next(lines)
    _read_label(first, name)  # The wrong file should not leave an empty database behind.
    with database.writing() as log:
        if held := log.head():
            cause = f"There is a book here already, with head hash {held.hash}."
            raise refused(database.name, cause, "Name a new file or an empty database with --db.")
        head = load_export(log, chain([first], lines), name, options)
        try:
            verify(log, options)
        except Refusal as failed:
            raise failed.at(name, None) from None
    return head


def write_export(log: Log, head: Header, stream: IO[bytes], options: Options) -> None:
    """The records up to `head`. A broken chain is refused, since it could not be read back."""
    label = _Label(file="xva-ledger book", sequence=head.sequence, hash=head.hash)
    stream.write(f"{label.model_dump_json()}\n".encode())
    previous = ""
    for expected, (header, body, _) in enumerate(log.records(0, head.sequence), start=1):
        options.report("records", expected - 1, head.sequence)
        if header.sequence != expected:
            raise damaged(expected, "it is missing")
        if chain_hash(previous, header, body) != header.hash:
            raise damaged(expected, "its content does not match its hash")
        stream.write(record_line(header, body))
        previous = header.hash


def load_export(log: Log, lines: Iterable[bytes], name: str, options: Options) -> Header:
    """Fill an empty log and return its head. This checks the hash chain, and replays nothing."""
    lines = iter(lines)
    label = _read_label(next(lines, b""), name)
    records = _with_balances(read_records(lines, name, first_line=2), name)
    while page := list(islice(records, _RECORDS_PER_PAGE)):
        log.extend(page)
        options.report("records", page[-1][0].sequence, label.sequence)
    head = log.head()
    if head is None or head.sequence != label.sequence:
        cause = f"The file has {head.sequence if head else 0} records of {label.sequence}."
        raise refused(name, cause, _AGAIN)
    if head.hash != label.hash:
        raise refused(name, "The last record's hash is not the one on the first line.", _AGAIN)
    log.analyse()
    return head


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            yield file.readline(_MOST_LABEL_BYTES).removeprefix(codecs.BOM_UTF8)
            yield from file
    except OSError as error:
        cause = f"The file cannot be read: {error.strerror}."
        raise refused(str(path), cause, "Check its path.") from None


def _read_label(line: bytes, name: str) -> _Label:
    try:
        return _Label.model_validate_json(line)
    except ValidationError:
        cause = "This is not a book as xva export writes it."
        remedy = "Name such a file. To record a file of events, use xva post."
        if b"xva-ledger book" in line.replace(b"\0", b""):
            cause, remedy = "This export has been edited, or saved in another encoding.", _AGAIN
        raise Refusal(Problem(source=name, line=1, cause=cause, remedy=remedy)) from None


def _with_balances(
    records: Iterable[Stored], name: str
) -> Iterator[tuple[Header, Body, Mapping[str, int]]]:
    balances: Counter[str] = Counter()
    for header, body in records:
        for entry in body.entries:
            balances.update(entry.postings)
        running = {account: balances[account] for e in body.entries for account in e.postings}
        if any(abs(units) > LARGEST for units in running.values()):
            raise refused(name, f"Record {header.sequence} overflows an account.", _AGAIN)
        yield header, body, running
