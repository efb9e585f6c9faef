"""The right order of events: late ones in their place, and reversed ones left out."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ledger.corrections import Correction
from ledger.events.base import Event
from ledger.events.day_closed import DayClosed
from ledger.events.event_reversed import EventReversed
from ledger.events.market_observed import MarketObserved
from ledger.records import Header
from ledger.store.log import Log


class DayReached(MarketObserved):
    """In a restated book only: it moves the date on, or brings past fixings that came later."""

    type = "day_reached"

    @classmethod
    def on(cls, day: dt.date, fixings: Mapping[str, Mapping[dt.date, float]]) -> "DayReached":
        return cls.model_validate({"id": f"day-{day}", "date": day, "fixings": fixings})


class Step(NamedTuple):
    """The events of one restated record."""

    source: Header
    """The stored record that they come from."""
    events: Sequence[Event]

    @property
    def date(self) -> dt.date:
        return self.events[0].date

    @property
    def moved(self) -> bool:
        return self.date < self.source.date


def undone(corrections: Iterable[Correction]) -> set[str]:
    """The ids of the events that were reversed."""
    return {event.event for _, event in corrections if isinstance(event, EventReversed)}


def last_unaffected(log: Log, corrections: Sequence[Correction], known: Header) -> int:
    """The records up to this one are the same as reported and as restated."""
    ids = undone(corrections)
    kept = min(
        (sequence - 1 for sequence in log.events_with_ids(list(ids))), default=known.sequence
    )
    if days := [
        event.effective for _, event in corrections if event.is_late and event.id not in ids
    ]:
        last = log.header_at(min(days), known.sequence)
        [(_, [stored, *_])] = log.events_between(last.sequence - 1, last.sequence)
        kept = min(kept, last.sequence - (stored.type == DayClosed.type and last.date == min(days)))
    return kept


def in_order(posted: Sequence[Step], ids: set[str], today: dt.date) -> list[Step]:
    """Without the events of those ids. A late event comes last on its day, but before the close.

    The book still stops on every day that it stopped on after `today`, so that the two views
    differ by the corrections alone.
    """
    steps = []
    for source, events in posted:
        by_day = defaultdict(list)
        for event in events:
            if event.id not in ids and not isinstance(event, EventReversed):
                on_time = {"date": event.effective, "effective_date": None}
                by_day[event.effective].append(event.model_copy(update=on_time))
        steps += [Step(source, block) for block in by_day.values()]
    reached = {today, *(step.date for step in steps)}
    left_empty = {step.date: step.source for step in reversed(posted) if step.date not in reached}
    steps += [Step(source, [DayReached.on(day, {})]) for day, source in left_empty.items()]
    return sorted(steps, key=lambda step: (step.date, isinstance(step.events[0], DayClosed)))
