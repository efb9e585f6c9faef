"""What the tests of the daily close share."""

import datetime as dt
from pathlib import Path

from api.closing.settings import CloseSettings
from tests.support import json_lines

# Those that fall on a weekday, as month and day.
HOLIDAYS_2026 = {
    "London": "01-01 04-03 04-06 05-04 05-25 08-31 12-25 12-28",
    "New York": "01-01 01-19 02-16 05-25 06-19 09-07 10-12 11-11 11-26 12-25",
}
PLACES = [
    # The zone, its calendar, its winter offset in hours, and the days on which its clocks change.
    ("Europe/London", "London", 0, ("03-29", "10-25")),
    ("America/New_York", "New York", -5, ("03-08", "11-01")),
]


def utc(text):
    return dt.datetime.fromisoformat(text).replace(tzinfo=dt.UTC)


def closing_times_2026(calendar, winter, summer):
    """By business date, 18:00 local time in UTC, with no help from a calendar or a zone."""
    days = (dt.date(2026, 1, 1) + dt.timedelta(n) for n in range(365))
    return {
        day: utc(f"{day}T18:00")
        - dt.timedelta(hours=winter + (summer[0] <= f"{day:%m-%d}" < summer[1]))
        for day in days
        if day.weekday() < 5 and f"{day:%m-%d}" not in HOLIDAYS_2026[calendar]
    }


def settings(**terms):
    Path("inbox").mkdir(exist_ok=True)
    return CloseSettings(**{"inbox": "inbox", "settle_seconds": 0, "reports": []} | terms)


def drop(name, *events):
    Path("inbox").mkdir(exist_ok=True)
    Path("inbox", name).write_text(json_lines(*events), encoding="utf-8")


def names(folder):
    return sorted(path.name for path in Path(folder).glob("[!.]*"))


def logged(book, type_=None):
    """The date and type of each event, or the dates of those of a type."""
    with book._database.existing() as log:
        events = [(str(h.date), e.type) for h, body, _ in log.records() for e in body.events]
    return [day for day, kind in events if kind == type_] if type_ else events
