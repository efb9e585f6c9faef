"""A leg's dates as ORE makes them, and the terms of ours that make the same dates."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, get_args

import QuantLib as ql  # noqa: N813

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from engine.products import schedule
from engine.products.conventions import Adjustment, Frequency, Stub

_RULES = {
    ql.DateGeneration.Forward: "Forward",
    ql.DateGeneration.Backward: "Backward",
    ql.DateGeneration.TwentiethIMM: "TwentiethIMM",
    ql.DateGeneration.CDS: "CDS",
    ql.DateGeneration.CDS2015: "CDS2015",
}
_rule = spellings.one_of(_RULES)


@dataclass(frozen=True)
class Periods:
    ends: list[dt.date]
    """The adjusted start, then the end of each period."""
    starts: list[dt.date]
    """Unadjusted dates from which it may be rolled: its start, and the end of a front stub."""
    maturity: dt.date
    frequency: Frequency
    calendar: str
    adjustment: Adjustment
    end_of_month: bool = False
    forward: bool = True
    rebates: bool = False
    """Whether it is a standard CDS's, whose first coupon is paid whole and partly rebated."""


def moved(day: dt.date, count: int, calendar: str, adjustment: Adjustment) -> dt.date:
    """By business days. The adjustment applies when there are none."""
    rules = schedule.holidays(calendar)
    found: dt.date = rules.advance(
        _date(day), count, ql.Days, schedule.ADJUSTMENTS[adjustment]
    ).to_date()
    return found


def _date(day: dt.date | None) -> Any:
    return ql.Date(day.day, day.month, day.year) if day else ql.Date()


def _frequency(text: str) -> Frequency:
    for frequency in get_args(Frequency):
        if frequency == spellings.tenor(text):
            known: Frequency = frequency
            return known
    raise ValueError("is not supported")


def read_periods(data: Element) -> Periods:
    rules, listed = data.all("Rules"), data.all("Dates")
    if len(rules) + len(listed) != 1:
        raise Unsupported("A schedule in several parts, or derived from another, is not supported.")
    return _by_rules(rules[0]) if rules else _by_dates(listed[0])


def _by_rules(rules: Element) -> Periods:
    start, end = rules.get("StartDate", spellings.date), rules.get("EndDate", spellings.date)
    first, last = (rules.optional(tag, spellings.date) for tag in ("FirstDate", "LastDate"))
    frequency = rules.get("Tenor", _frequency)
    calendar = rules.optional("Calendar", spellings.calendar) or "none"
    adjustment = rules.optional("Convention", spellings.adjustment) or "modified_following"
    at_end = rules.optional("TermConvention", spellings.adjustment) or adjustment
    rule = rules.get("Rule", _rule) if rules.find("Rule") else ql.DateGeneration.Forward
    end_of_month = bool(rules.optional("EndOfMonth", spellings.flag))
    if start >= end:
        raise Unsupported(f"EndDate {end} is not after StartDate {start}.")
    try:
        made = ql.Schedule(
            *(_date(start), _date(end), ql.Period(frequency), schedule.holidays(calendar)),
            *(schedule.ADJUSTMENTS[adjustment], schedule.ADJUSTMENTS[at_end], rule, end_of_month),
            *(_date(first), _date(last)),
        )
    except RuntimeError as error:
        raise Unsupported(f"Its schedule cannot be made: {error}.") from None
    ends = [day.to_date() for day in made.dates()]
    starts, forward = [start, first] if first else [start], rule == ql.DateGeneration.Forward
    rebates = _RULES[rule].startswith("CDS")
    terms = frequency, calendar, adjustment, end_of_month
    return Periods(ends, starts, end, *terms, forward, rebates)


def _by_dates(listed: Element) -> Periods:
    days = listed.listed("Dates", "Date", spellings.date)
    if len(days) < 2 or days != sorted(set(days)):
        raise Unsupported("Its schedule's Dates are not two or more, in order.")
    calendar = listed.optional("Calendar", spellings.calendar) or "none"
    adjustment = listed.optional("Convention", spellings.adjustment) or "unadjusted"
    middle = (len(days) - 1) // 2
    months = round((days[middle + 1] - days[middle]).days * 12 / 365)
    usual = "1Y" if months == 12 else f"{months}M"
    if not listed.find("Tenor") and usual not in get_args(Frequency):
        raise Unsupported("Its schedule's Dates have no regular frequency.")
    frequency = listed.optional("Tenor", _frequency) or _frequency(usual)
    end_of_month = bool(listed.optional("EndOfMonth", spellings.flag))
    ends = [moved(day, 0, calendar, adjustment) for day in days]
    return Periods(ends, days[:2], days[-1], frequency, calendar, adjustment, end_of_month)


def shared_rules(legs: Sequence[tuple[Periods, int]], today: dt.date) -> dict[str, Any]:
    """Terms that give every leg exactly ORE's dates, from the period with the given number on.

    Periods that have been paid may differ, which lets a seasoned trade shed an odd first one.
    """
    schedules = [periods for periods, _ in legs]
    stubs: list[Stub] = ["short_back", "short_front", "long_back", "long_front"]
    if not schedules[0].forward:
        stubs.reverse()
        stubs.sort(key=lambda stub: stub.startswith("long"))
    adjustments: list[Adjustment] = [*(p.adjustment for p in schedules), "modified_following"]
    choices: dict[str, list[Any]] = {
        "start": [d for p in schedules for d in p.starts if d == p.starts[0] or d <= today],
        "maturity": [p.maturity for p in schedules],
        "calendar": [p.calendar for p in schedules],
        "adjustment": adjustments,
        "stub": stubs,
        "end_of_month": [p.end_of_month for p in schedules],
    }
    for chosen in product(*map(dict.fromkeys, choices.values())):
        if all(_reproduces(periods, live, today, *chosen) for periods, live in legs):
            return dict(zip(choices, chosen, strict=True))
    raise Unsupported(
        "No one start, maturity, calendar, adjustment and stub gives the dates of its schedules."
    )


def _reproduces(
    periods: Periods, live: int, today: dt.date, start: dt.date, maturity: dt.date, *rules: Any
) -> bool:
    if start >= maturity:
        return False
    ours = schedule.period_ends(start, maturity, periods.frequency, *rules).tolist()
    theirs = [day.toordinal() for day in periods.ends[live:]]
    earlier = len(ours) > len(theirs)
    return ours[-len(theirs) :] == theirs and not (earlier and theirs[0] > today.toordinal())
