"""Coupon dates and accruals from QuantLib, as date ordinals.

It uses nothing that reads the evaluation date.
"""

import datetime as dt
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql  # noqa: N813

from engine.arrays import Floats, Ints
from engine.errors import Problem, Refusal
from engine.products.conventions import CALENDARS, Adjustment, DayCount, Frequency, Stub

_SERIAL_TO_ORDINAL = dt.date(1899, 12, 30).toordinal()
_BLOCK = 512
ADJUSTMENTS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
ACTUAL_BASES = {"ACT/360": 360.0, "ACT/365F": 365.0}
_DAY_COUNTERS = {
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}


def _date(ordinal: int) -> Any:
    return ql.Date(ordinal - _SERIAL_TO_ORDINAL)


@cache
def holidays(name: str) -> Any:
    first, _, others = name.partition("+")
    kind, *market = CALENDARS[first]
    factory = getattr(ql, kind)
    calendar = factory(*(getattr(factory, m) for m in market))
    return ql.JointCalendar(calendar, holidays(others)) if others else calendar


def day_counter(day_count: DayCount) -> Any:
    actual = {"ACT/360": ql.Actual360(), "ACT/365F": ql.Actual365Fixed()}
    return (actual | _DAY_COUNTERS)[day_count]


@lru_cache(maxsize=32_768)
def period_ends(
    start: dt.date,
    maturity: dt.date,
    frequency: Frequency,
    calendar: str,
    adjustment: Adjustment,
    stub: Stub,
    end_of_month: bool,
) -> Ints:
    """The adjusted start, then the end of each period."""
    rules = holidays(calendar), ADJUSTMENTS[adjustment]
    first, last = _date(start.toordinal()), _date(maturity.toordinal())
    if calendar != "none" and rules[0].adjust(first, rules[1]) >= rules[0].adjust(last, rules[1]):
        cause = f"The start {start} and the maturity {maturity} adjust to the same business day."
        raise Refusal(Problem(field="product.maturity", cause=cause, remedy="Correct one of them."))
    front = stub.endswith("front")
    schedule = ql.Schedule(
        first,
        last,
        ql.Period(frequency),
        *rules,
        rules[1],
        ql.DateGeneration.Backward if front else ql.DateGeneration.Forward,
        end_of_month,
    )
    serials = list(map(ql.Date.serialNumber, schedule.dates()))
    periods = len(serials) - 1
    if stub.startswith("long") and periods > 1 and not schedule.isRegular(1 if front else periods):
        del serials[1 if front else -2]
    days = np.array(serials, dtype=np.int64) + _SERIAL_TO_ORDINAL
    days.flags.writeable = False
    return days


def accruals(days: Ints, day_count: DayCount) -> Floats:
    """The year fraction of each period between the given days."""
    if day_count in ACTUAL_BASES:
        return (days[1:] - days[:-1]) / ACTUAL_BASES[day_count]
    return np.array([_year_fraction(*pair, day_count) for pair in pairwise(days.tolist())])


@lru_cache(maxsize=262_144)
def _year_fraction(start: int, end: int, day_count: DayCount) -> float:
    return float(_DAY_COUNTERS[day_count].yearFraction(_date(start), _date(end)))


def is_business_day(day: dt.date, calendar: str) -> bool:
    return bool(holidays(calendar).isBusinessDay(_date(day.toordinal())))


def adjusted(day: dt.date, calendar: str, adjustment: Adjustment) -> int:
    moved = holidays(calendar).adjust(_date(day.toordinal()), ADJUSTMENTS[adjustment])
    return int(moved.serialNumber()) + _SERIAL_TO_ORDINAL


def business_days_around(first: int, last: int, calendar: str) -> Ints:
    """From the last one that is not after `first`, to the first one after `last`."""
    blocks = range(first // _BLOCK - 1, last // _BLOCK + 2)
    days = np.concatenate([_business_days(block, calendar) for block in blocks])
    low, high = np.searchsorted(days, [first, last], side="right")
    return days[low - 1 : high + 1]


@cache
def _business_days(block: int, calendar: str) -> Ints:
    days, rules = range(block * _BLOCK, (block + 1) * _BLOCK), holidays(calendar)
    return np.array([day for day in days if rules.isBusinessDay(_date(day))], dtype=np.int64)


def business_days_before(days: Ints, count: int, calendar: str) -> Ints:
    return business_days_after(days, -count, calendar)


def business_days_after(days: Ints, count: int, calendar: str) -> Ints:
    if count == 0:
        return days
    known, serials = _moves(count, calendar), days - _SERIAL_TO_ORDINAL
    moved = known[serials]
    if np.count_nonzero(moved) < len(moved):
        rules = holidays(calendar)
        for serial in serials[moved == 0].tolist():
            day = rules.advance(ql.Date(serial), count, ql.Days)
            known[serial] = day.serialNumber() + _SERIAL_TO_ORDINAL
        moved = known[serials]
    return moved


@lru_cache(maxsize=256)
def _moves(count: int, calendar: str) -> Ints:
    """Where each day moves to, by its serial number; zero until it has been asked for."""
    return np.zeros(ql.Date.maxDate().serialNumber() + 1, np.int64)
