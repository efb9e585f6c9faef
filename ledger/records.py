"""The stored form of history. A record is one event, or one block of deals, with all it caused."""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from engine.errors import Problem, Refusal
from ledger.standing import Standing

FORMAT = 1
"""The version of the JSON in a record. A reader must go on understanding every earlier one."""

Cause = Literal["method", "time", "event"]
CAUSES: tuple[Cause, ...] = ("method", "time", "event")
"""In the order in which a record posts them."""

canonical = json.JSONEncoder(
    sort_keys=True, separators=(",", ":"), ensure_ascii=False, allow_nan=False
).encode
"""The one spelling of a JSON value. It is stored as text, and hashed as stored."""


class StoredEvent(NamedTuple):
    id: str
    type: str
    content: str
    source: str | None
    line: int | None


class Entry(NamedTuple):
    cause: Cause
    kind: str
    event: int
    """The position in its record of the event that it belongs to."""
    postings: Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class Header:
    sequence: int
    format: int
    date: dt.date
    recorded_at: str
    posted_by: str
    standing: str
    hash: str

    def read_standing(self) -> Standing:
        try:
            return Standing.of(dict(json.loads(self.standing)))
        except (ValueError, TypeError):
            raise damaged(self.sequence, "its figures cannot be read") from None


@dataclass(frozen=True, kw_only=True)
class Body:
    events: Sequence[StoredEvent]
    facts: Mapping[str, str]
    """By name, as JSON: all that the engine or a float decided."""
    entries: Sequence[Entry]


def chain_hash(previous: str, header: Header, body: Body) -> str:
    """Covers the hash of the record before, and every stored field of this one but its hash."""
    stamp = (header.sequence, header.format, header.date.isoformat(), header.recorded_at)
    parts = (previous, *stamp, header.posted_by, header.standing)
    text = canonical([*parts, body.events, body.facts, body.entries])
    return hashlib.sha256(text.encode()).hexdigest()


def timestamp(moment: dt.datetime) -> str:
    """UTC text of fixed width, which sorts by time on any database."""
    return moment.astimezone(dt.UTC).isoformat(timespec="microseconds")


def damaged(sequence: int, fault: str) -> Refusal:
    return Refusal(
        Problem(
            cause=f"Record {sequence} is not as it was posted: {fault}.",
            remedy="Restore the book from a backup.",
        )
    )
