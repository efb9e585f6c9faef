"""Which business days are due. It follows from the log and the time, never from what has run."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from zoneinfo import ZoneInfo

from engine.products.schedule import is_business_day
from ledger.state import BookState

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class OpenDays:
    """The business days that a book has yet to close."""

    earliest: dt.date | None
    """The first date that can still be closed, business day or not. A sealed book has none."""
    time_zone: str
    calendar: str

    @classmethod
    def of(cls, state: BookState) -> "OpenDays":
        today = state.setting.date
        earliest = today + _DAY if state.closed_through == today else today
        return cls(None if state.sealed else earliest, state.time_zone, state.calendar)

    def __iter__(self) -> Iterator[dt.date]:
        day = self.earliest
        while day:
            if is_business_day(day, self.calendar):
                yield day
            day += _DAY

    @property
    def first(self) -> dt.date | None:
        return next(iter(self), None)

    def due_at(self, day: dt.date, hour: dt.time) -> dt.datetime:
        """An hour that the clocks repeat counts the first time. One that they skip comes later."""
        zone = ZoneInfo(self.time_zone)
        return dt.datetime.combine(day, hour, zone).astimezone(dt.UTC).astimezone(zone)

    def due(self, now: dt.datetime, hour: dt.time) -> list[dt.date]:
        # Two times of one zone would be compared by the wall clock, which runs backwards in autumn.
        moment = now.astimezone(dt.UTC)
        return list(takewhile(lambda day: self.due_at(day, hour) <= moment, self))

    def through(self, last: dt.date) -> list[dt.date]:
        return list(takewhile(lambda day: day <= last, self))

    def today(self, now: dt.datetime) -> dt.date:
        return now.astimezone(ZoneInfo(self.time_zone)).date()


def business_days(after: dt.date, through: dt.date, calendar: str) -> list[dt.date]:
    days = (after + n * _DAY for n in range(1, (through - after).days + 1))
    return [day for day in days if is_business_day(day, calendar)]
