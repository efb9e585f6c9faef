"""From the terms of one side of a swap to its legs."""

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.errors import Problem, Refusal
from engine.products import schedule
from engine.products.conventions import DayCount, Frequency
from engine.products.legs import FixedLeg, FloatingLeg, Leg, OvernightLeg
from engine.products.periodic import Rolls
from engine.products.sides import Side

if TYPE_CHECKING:
    from engine.products.overnight_swap import OvernightSwap
    from engine.products.swap import SwapTerms


class Stepped(NamedTuple):
    """A term that may change on given dates."""

    field: str
    """That of the steps, as a refusal names it."""
    first: float
    steps: Mapping[dt.date, float] | None


class Periods(NamedTuple):
    rolls: Rolls
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats

    @classmethod
    def of(cls, rolls: Rolls, frequency: Frequency, day_count: DayCount, lag: int) -> "Periods":
        days = schedule.period_ends(rolls.start, rolls.maturity, frequency, *rolls[2:])
        end = days[1:]
        pay = schedule.business_days_after(end, lag, rolls.calendar)
        return cls(rolls, days[:-1], end, pay, schedule.accruals(days, day_count))

    def values(self, term: Stepped, other: "Periods | None" = None, sign: int = 1) -> Floats:
        """Each period's is that at its start. `other` is a leg that shares the term."""
        values = np.empty(len(self.start))
        values.fill(sign * term.first)  # Quicker than np.full, and every swap comes here.
        if not term.steps:
            return values
        last = max(self.start[-1], (other or self).start[-1])
        for date, value in term.steps.items():
            day = schedule.adjusted(date, self.rolls.calendar, self.rolls.adjustment)
            if day <= self.start[0] and value != term.first:
                cause = f"The step of {date} is not after the start, and differs from the first."
                raise _bad_step(term, cause)
            if day > last and (value or date < self.rolls.maturity):
                cause = f"No period starts on or after {date}, so that step would never apply."
                raise _bad_step(term, cause)
            values[self.start >= day] = sign * value
        return values


def _bad_step(term: Stepped, cause: str) -> Refusal:
    remedy = "Date each step at the start of the first period that has the new value."
    return Refusal(Problem(field=f"product.{term.field}", cause=cause, remedy=remedy))


def fixed_coupons(currency: str, periods: Periods, notional: Floats, rate: Stepped) -> FixedLeg:
    rates = periods.values(rate) if rate.steps else rate.first
    return FixedLeg(currency, periods.pay, notional * rates * periods.accrual)


def spread_coupons(
    currency: str, periods: Periods, notional: Floats, spread: Stepped
) -> tuple[FixedLeg, ...]:
    paid = spread.first or spread.steps
    return (fixed_coupons(currency, periods, notional, spread),) if paid else ()


def term_coupons(
    currency: str, index: str, periods: Periods, notional: Floats, fixing_days: int, calendar: str
) -> FloatingLeg:
    fixing = schedule.business_days_before(periods.start, fixing_days, calendar)
    _, start, end, pay, accrual = periods
    return FloatingLeg(currency, index, notional, fixing, start, end, accrual, pay)


def overnight_coupons(
    currency: str, index: str, periods: Periods, notional: Floats, count: DayCount, calendar: str
) -> OvernightLeg:
    _, start, end, pay, accrual = periods
    year = schedule.ACTUAL_BASES[count]
    return OvernightLeg(currency, index, notional, start, end, accrual, pay, calendar, year)


def against_fixed(
    swap: "SwapTerms | OvernightSwap",
) -> tuple[FixedLeg, Periods, Floats, tuple[FixedLeg, ...]]:
    """The fixed leg; then the periods, the notionals and the spread of the floating one."""
    rolls, sign = swap.rolls(), 1 if swap.direction == "pay_fixed" else -1
    fixed = Periods.of(rolls, swap.fixed_frequency, swap.fixed_day_count, swap.payment_lag)
    floating = Periods.of(rolls, swap.float_frequency, swap.float_day_count, swap.payment_lag)
    notional = Stepped("notionals", swap.notional, swap.notionals)
    rate = Stepped("fixed_rates", swap.fixed_rate, swap.fixed_rates)
    spread = Stepped("spreads", swap.spread, swap.spreads)
    paid, received = fixed.values(notional, floating, -sign), floating.values(notional, fixed, sign)
    return (
        fixed_coupons(swap.currency, fixed, paid, rate),
        floating,
        received,
        spread_coupons(swap.currency, floating, received, spread),
    )


def floating_side(
    side: Side, name: str, currency: str, periods: Periods, notional: Floats
) -> tuple[Leg, ...]:
    assert side.index
    assert side.fixing_calendar
    terms = currency, side.index, periods, notional
    coupons = (
        overnight_coupons(*terms, side.day_count, side.fixing_calendar)
        if side.overnight
        else term_coupons(*terms, side.fixing_days or 0, side.fixing_calendar)
    )
    spread = Stepped(f"{name}.spreads", side.spread, side.spreads)
    return coupons, *spread_coupons(currency, periods, notional, spread)
