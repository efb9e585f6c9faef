"""The journal in pages of whole records. A cursor pins the book as the first page saw it."""

import datetime as dt
import hashlib
import re
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from ledger.records import Header
from ledger.store.log import JournalEntry, Log
from ledger.store.reader import refused

_CURSOR = re.compile(r"(\d{1,18})-(\d{1,18})-([0-9a-f]{16})", re.ASCII)
Entries = tuple[list[JournalEntry], str | None]
"""With the next page's cursor, if there is more."""


class Page(NamedTuple):
    known: Header
    """The last record that any page sees."""
    after: int
    """How far the earlier pages reached."""
    limit: int | None
    filters: object

    def read(
        self, log: Log, last: Header, since: dt.date | None, account: str | None, event: str | None
    ) -> Entries:
        more = self.limit and self.limit + 1
        entries = log.journal(
            last.sequence, since=since, account=account, event=event, after=self.after, limit=more
        )
        return self._first(_by_record(entries), lambda page: page[-1][0].header.sequence)

    def cut(self, journal: Sequence[JournalEntry]) -> Entries:
        """For a restated journal, which is not in order of sequence and so is paged by count."""
        return self._first(_by_record(journal)[self.after :], lambda page: self.after + len(page))

    def seal(self) -> str:
        """It tells a cursor of another book, or of other filters. It is no secret."""
        return hashlib.sha256(ascii((self.known.hash, self.filters)).encode()).hexdigest()[:16]

    def _first(
        self, records: list[list[JournalEntry]], reach: Callable[[list[list[JournalEntry]]], int]
    ) -> Entries:
        page = records[: self.limit]
        entries = [entry for record in page for entry in record]
        if len(page) == len(records):
            return entries, None
        return entries, f"{self.known.sequence}-{reach(page)}-{self.seal()}"


def page_at(
    log: Log, known: Header, limit: int | None, cursor: str | None, filters: object
) -> Page:
    if limit is not None and limit < 1:
        raise refused("--limit", f"A page cannot hold {limit} records.", "Give 1 or more.")
    if cursor is None:
        return Page(known, 0, limit, filters)
    parts = _CURSOR.fullmatch(cursor)
    if parts and (pinned := log.header(int(parts[1]))):
        page = Page(pinned, int(parts[2]), limit, filters)
        if page.seal() == parts[3] and pinned.sequence <= known.sequence:
            return page
    cause = "This cursor is not one of this book with these filters."
    raise refused("--cursor", cause, "Give next_cursor unchanged, with the first page's filters.")


def _by_record(entries: Sequence[JournalEntry]) -> list[list[JournalEntry]]:
    return [list(record) for _, record in groupby(entries, lambda entry: entry.header)]
