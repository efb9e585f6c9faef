"""A record as one line of JSON, for keeping it outside a database.

Events, facts and standing stay the text that was stored, so the hash holds wherever the line goes.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from engine.errors import Problem, Refusal
from ledger.formats import too_new
from ledger.money import LARGEST
from ledger.records import FORMAT, Body, Cause, Entry, Header, StoredEvent, canonical, chain_hash

Stored = tuple[Header, Body]
_Position = Annotated[int, Field(ge=0, lt=2**31)]
_Units = Annotated[int, Field(ge=-LARGEST, le=LARGEST)]


class _Exact(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid")


class _Event(_Exact):
    id: str
    type: str
    content: str
    source: str | None
    line: _Position | None


class _Entry(_Exact):
    cause: Cause
    kind: str
    event: _Position
    postings: dict[str, _Units]


class _Line(_Exact):
    sequence: int = Field(ge=1, le=LARGEST)
    format: int = Field(ge=1)
    date: dt.date
    recorded_at: str
    posted_by: str
    standing: str
    hash: str
    events: list[_Event] = Field(min_length=1)
    facts: dict[str, str]
    entries: list[_Entry]


class _Stamp(BaseModel):
    """What a line of any format has."""

    sequence: int
    format: int


def record_line(header: Header, body: Body) -> bytes:
    """UTF-8, with its line feed."""
    fields = vars(header) | {
        "date": header.date.isoformat(),
        "events": [event._asdict() for event in body.events],
        "facts": body.facts,
        "entries": [entry._asdict() for entry in body.entries],
    }
    return f"{canonical(fields)}\n".encode()


def read_records(
    lines: Iterable[bytes], source: str, *, after: int = 0, previous: str = "", first_line: int = 1
) -> Iterator[Stored]:
    """The records that follow number `after`, whose hash was `previous`, each held to the chain."""
    for number, line in enumerate(lines, start=first_line):
        if not line.strip():
            continue
        after += 1
        try:
            header, body = _read(line, after)
            if header.sequence != after:
                raise _altered(after, f"record {header.sequence} stands in its place")
            if chain_hash(previous, header, body) != header.hash:
                raise _altered(after, "its content does not match its hash")
        except Refusal as refused:
            raise refused.at(source, number) from None
        previous = header.hash
        yield header, body


def _read(line: bytes, expected: int) -> Stored:
    try:
        if _Stamp.model_validate_json(line).format > FORMAT:
            raise too_new(f"Record {expected}")
        fields = dict(_Line.model_validate_json(line))
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise _altered(expected, f"its {place or 'line'} cannot be read") from None
    body = Body(
        events=[StoredEvent(**vars(event)) for event in fields.pop("events")],
        facts=fields.pop("facts"),
        entries=[Entry(**vars(entry)) for entry in fields.pop("entries")],
    )
    return Header(**fields), body


def _altered(sequence: int, fault: str) -> Refusal:
    cause = f"Record {sequence} is not as it was exported: {fault}."
    return Refusal(Problem(cause=cause, remedy="Export it again, and copy the file unchanged."))
