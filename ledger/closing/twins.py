"""Rows that say what the book or another file says already, under another id.

A row with no id of its own gets one from its whole file, so a correction changes them all.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from engine.errors import Problem
from ledger.events import content_of, read_event
from ledger.events.base import Event
from ledger.events.event_reversed import EventReversed
from ledger.records import Header
from ledger.store.log import Log

HARMLESS_TWICE = ("market_observed", "deal_booked")
"""A quote only replaces itself, and a deal's name is refused a second time."""
_IF_ANOTHER = "If it is a second event, give it an id of its own"


class Twin(NamedTuple):
    id: str
    source: str | None
    line: int | None

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}" if self.line else f"event {self.id}"


def gist(event: Event) -> tuple[str, str]:
    """What happened and when, however it was named and whenever it was posted."""
    on_time = {"id": "", "date": event.effective, "effective_date": None}
    return event.type, content_of(event.model_copy(update=on_time))


def recorded_twins(
    log: Log, head: Header, events: Sequence[Event]
) -> dict[tuple[str, str], list[Twin]]:
    """By gist, the events in force among which these could have a twin."""
    if not events:
        return {}
    before = log.header_before(min(event.effective for event in events))
    types = {EventReversed.type, *(event.type for event in events)}
    in_force: dict[str, tuple[Event, Twin]] = {}
    for _, record in log.events_between(before.sequence if before else 0, head.sequence):
        for stored in (stored for stored in record if stored.type in types):
            if isinstance(event := read_event(stored), EventReversed):
                in_force.pop(event.event, None)
            else:
                in_force[stored.id] = event, Twin(stored.id, stored.source, stored.line)
    found = defaultdict(list)
    for event, twin in in_force.values():
        found[gist(event)].append(twin)
    return found


def already_recorded(twin: Twin, *, on_a_closed_day: bool) -> Problem:
    late = ", the open day as its date, and an effective_date" * on_a_closed_day
    return Problem(
        cause=f"The book has this already, from {twin.place}.",
        remedy=f"Delete the row, and keep one version of the file. {_IF_ANOTHER}{late}.",
    )


def also_waiting(twin: Twin) -> Problem:
    return Problem(
        cause=f"This is also in {twin.place}, and would be posted twice.",
        remedy=f"Keep one version of the file. {_IF_ANOTHER}.",
    )


def too_late(day: dt.date, closed_through: dt.date) -> Problem:
    return Problem(
        field="date",
        cause=f"{day} is closed: the last day closed is {closed_through}.",
        remedy=f"Delete the row, or date it on the open day with {day} as its effective_date. If "
        "it corrects a row that was posted, first reverse that one, or both will count.",
    )
