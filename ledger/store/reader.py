"""Balances at any point of history, at a cost that does not grow with it.

This is plain, portable SQL, because importing SQLAlchemy takes longer than the whole of a read.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from engine.errors import Problem, Refusal
from ledger.formats import too_new
from ledger.records import FORMAT, Header, damaged, timestamp
from ledger.standing import totals

Query = Callable[[str, dict[str, Any]], Iterable[Sequence[Any]]]

_HEADER = ("sequence", "format", "date", "recorded_at", "posted_by", "standing", "hash")
# Only the primary key can serve this order. Asked for `account = ...`, PostgreSQL may instead walk
# back through all the records, which takes long for an account that is seldom posted to.
_BALANCES = """
    SELECT account, (
        SELECT CASE WHEN kept.account = accounts.account THEN balance END
        FROM running_balances AS kept
        WHERE (kept.account, sequence) <= (accounts.account, :sequence)
        ORDER BY kept.account DESC, sequence DESC LIMIT 1
    ) FROM accounts
"""


class Reader:
    def __init__(self, query: Query) -> None:
        self.query = query

    def head(self) -> Header | None:
        return self._last("sequence", ">", 0)

    def header(self, sequence: int) -> Header | None:
        return self._last("sequence", "=", sequence)

    def header_before(self, day: dt.date) -> Header | None:
        return self._last("date", "<", day.isoformat())

    def header_at(self, as_of: dt.date | None, known_at: int | dt.datetime | None) -> Header:
        """The last record dated up to a day, among those known at a sequence number or time."""
        head = self.head()
        if head is None:
            remedy = "Post a book_opened event or, if it had records, restore it from a backup."
            raise refused(None, "The book has no record.", remedy)
        found: dict[str, Header | None] = {}
        if as_of is not None:
            found["--as-of"] = self._last("date", "<=", as_of.isoformat())
        if isinstance(known_at, dt.datetime):
            if known_at.utcoffset() is None:
                cause = f"{known_at.isoformat()} has no time zone."
                raise refused("--known-at", cause, "End it with Z or an offset such as +01:00.")
            found["--known-at"] = self._last("recorded_at", "<=", timestamp(known_at))
        elif known_at is not None:
            if not 1 <= known_at <= head.sequence:
                cause = f"There is no record {known_at}."
                raise refused("--known-at", cause, f"Give one from 1 to {head.sequence}.")
            found["--known-at"] = self.header(known_at)
        for option, header in found.items():
            if header is None:
                raise refused(option, "The book had not been opened by then.", "Give a later one.")
        return min(filter(None, found.values()), key=lambda h: h.sequence, default=head)

    def balances(self, header: Header) -> dict[str, int]:
        """Every account that had been posted to by that record."""
        rows = map(tuple, self.query(_BALANCES, {"sequence": header.sequence}))
        balances = {account: units for account, units in sorted(rows) if units is not None}
        standing = vars(header.read_standing())
        if sum(balances.values()) or not totals(balances).items() <= standing.items():
            raise stale_balances(header.sequence)
        return balances

    def _last(self, column: str, comparison: str, bound: object) -> Header | None:
        sql = (
            f"SELECT {', '.join(_HEADER)} FROM records WHERE {column} {comparison} :bound "
            f"ORDER BY {column} DESC, sequence DESC LIMIT 1"
        )
        headers = [read_header(row) for row in self.query(sql, {"bound": bound})]
        return headers[0] if headers else None


def read_header(row: Sequence[Any]) -> Header:
    fields = dict(zip(_HEADER, row, strict=True))
    try:
        if fields["format"] > FORMAT:
            raise too_new(f"Record {fields['sequence']}")
        fields["date"] = dt.date.fromisoformat(str(fields["date"]))
    except (ValueError, TypeError):  # SQLite lets a column hold anything.
        raise damaged(fields["sequence"], "its date or format cannot be read") from None
    return Header(**fields)


def stale_balances(sequence: int) -> Refusal:
    cause = f"The running balances at record {sequence} do not match the journal."
    return refused(None, cause, "Write them anew with xva verify --rebuild.")


def refused(source: str | None, cause: str, remedy: str) -> Refusal:
    return Refusal(Problem(source=source, cause=cause, remedy=remedy))
