"""The forward rate agreement."""

from typing import Literal

import numpy as np

from engine.products.conventions import USUAL_SWAPS, Adjustment, DayCount
from engine.products.legs import FraLeg, Leg
from engine.products.periodic import AgainstFixed, BusinessDays, Calendar, usual_if_omitted
from engine.terms import DAYS_PER_YEAR, Name

_USUAL = {
    currency: {"day_count": usual.float_day_count, **usual._asdict()}
    for currency, usual in USUAL_SWAPS.items()
}


class Fra(AgainstFixed):
    """At the start, `pay_fixed` receives the period's net interest, discounted at the fixing."""

    kind: Literal["fra"] = "fra"
    day_count: DayCount
    calendar: Calendar
    fixing_days: BusinessDays
    index: Name | None = None
    """By default as in EUR-3M, for the nearest whole number of months."""
    adjustment: Adjustment = "modified_following"
    fixing_calendar: Calendar | None = None

    _conventions = usual_if_omitted(("day_count", "calendar", "fixing_days"), _USUAL, "FRA")

    @property
    def index_name(self) -> str:
        months = round((self.maturity - self.start).days * 12 / DAYS_PER_YEAR)
        return self.index or f"{self.currency}-{max(months, 1)}M"

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import schedule  # QuantLib loads only when something is priced.

        rules = self.calendar, self.adjustment, "short_front", False
        days = schedule.period_ends(self.start, self.maturity, "1Y", *rules)[[0, -1]]
        start, end = days[:1], days[1:]
        resets = self.fixing_days, self.fixing_calendar or self.calendar
        fixing = schedule.business_days_before(start, *resets)
        notional = np.array([self.notional if self.direction == "pay_fixed" else -self.notional])
        accrual = schedule.accruals(days, self.day_count)
        # Cash is booked as the book enters a day, which is before that day's fixing is known.
        pay = np.maximum(start, fixing + 1)
        terms = self.currency, self.index_name, notional, fixing, start, end, accrual, pay
        return (FraLeg(*terms, self.fixed_rate),)
