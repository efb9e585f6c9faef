"""Floating coupons, split into those that are known and those still open.

An index is projected on its own curve. The ratio of its growth to the discount curve's over a
period is taken to stay as it is today, so one simulated rate for each currency prices them all.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from engine.arrays import Floats, Ints
from engine.columns import DAILY, KnownFlows, OpenCoupons, amounts, days_from, owners, rows_of
from engine.curves.tenors import spellings
from engine.fixings import Fixings
from engine.market import RateCurve
from engine.products.legs import FloatingLeg, FraLeg, OvernightLeg
from engine.terms import DAYS_PER_YEAR

Split = tuple[KnownFlows, OpenCoupons]


def split_coupons(
    legs: Sequence[tuple[int, FloatingLeg | OvernightLeg]], fixings: Fixings, paid_until: int
) -> Iterator[Split]:
    """The unpaid coupons of legs in one currency, for each index and way of fixing it."""
    alike: dict[object, list[tuple[int, Any]]] = defaultdict(list)
    for position, leg in legs:
        way = (leg.calendar, leg.days_per_year) if type(leg) is OvernightLeg else type(leg)
        alike[leg.index, way].append((position, leg))
    for members in alike.values():
        yield _SPLITS[type(members[0][1])](_Coupons(members, fixings, paid_until))


def _log_growth(curve: RateCurve, start: Ints, end: Ints) -> Floats:
    return curve.integral(end / DAYS_PER_YEAR) - curve.integral(start / DAYS_PER_YEAR)


class _Coupons:
    """Those of legs that are alike, as columns."""

    def __init__(self, legs: Sequence[tuple[int, Any]], fixings: Fixings, paid_until: int) -> None:
        self.legs, self.fixings = [leg for _, leg in legs], fixings
        self.today, first = fixings.portfolio.date, self.legs[0]
        self.names = *spellings(first.index), first.currency
        self.discount = fixings.portfolio.discount_curve(first.currency)
        self.projection = fixings.portfolio.projection_curve(first.index, first.currency)
        self.leg_of, self.deal = owners(legs, [len(leg.end) for leg in self.legs])
        self.notional = amounts(leg.notional for leg in self.legs)
        self.accrual = amounts(leg.accrual for leg in self.legs)
        self.start = days_from(self.today, (leg.start for leg in self.legs))
        self.end = days_from(self.today, (leg.end for leg in self.legs))
        self.pay = days_from(self.today, (leg.pay for leg in self.legs))
        self.unpaid = (self.pay > paid_until) & (self.accrual > 0) & (self.notional != 0)

    def resets(self) -> tuple[Ints, Ints, Floats]:
        """Every fixing day; then the unpaid rows that are fixed, and their rates."""
        fixing = days_from(self.today, (leg.fixing for leg in self.legs))
        rows = np.flatnonzero(self.unpaid & (fixing <= 0))
        if not len(rows):
            return fixing, rows, np.zeros(0)
        growth = _log_growth(self.projection, self.start[rows], self.end[rows])
        implied = np.expm1(growth) / self.accrual[rows]
        resets = zip(self.deal[rows].tolist(), fixing[rows].tolist(), implied.tolist(), strict=True)
        rates = [self.fixings.of(deal, self.names, day, rate) for deal, day, rate in resets]
        return fixing, rows, np.array(rates)

    def projected(self, start: Ints) -> tuple[Ints, Floats]:
        """The start and the basis of open coupons that end when they are paid.

        A late payment moves the whole period. That keeps its risk, and its value today with no
        adjustment for convexity, as the market has it.
        """
        moved = start + (self.pay - self.end)
        if self.projection is self.discount and np.array_equal(moved, start):
            return start, np.ones(len(start))
        own = _log_growth(self.projection, start, self.end)
        return moved, np.exp(own - _log_growth(self.discount, moved, self.pay))


def _split_term(coupons: _Coupons) -> Split:
    deal, pay, notional = coupons.deal, coupons.pay, coupons.notional
    fixing, rows, rates = coupons.resets()
    start, basis = coupons.projected(coupons.start)
    every = OpenCoupons(deal, fixing, start, pay, notional, basis)
    return (
        KnownFlows(deal[rows], pay[rows], notional[rows] * coupons.accrual[rows] * rates),
        rows_of(every, coupons.unpaid & (fixing > 0)),
    )


def _split_fras(fras: _Coupons) -> Split:
    """An FRA pays notional x (1 - the growth at its fixed rate / the growth at the fixing)."""
    deal, start, end, notional = fras.deal, fras.start, fras.end, fras.notional
    fixing, rows, rates = fras.resets()
    agreed = 1 + fras.accrual * np.array([leg.fixed_rate for leg in fras.legs])[fras.leg_of]
    margin = _log_growth(fras.projection, start, end) - _log_growth(fras.discount, start, end)
    basis = agreed * np.exp(-margin)
    every = OpenCoupons(deal, fixing, end, start, -notional, basis)
    settled = notional[rows] * (1 - agreed[rows] / (1 + fras.accrual[rows] * rates))
    return KnownFlows(deal[rows], fras.pay[rows], settled), rows_of(every, fixing > 0)


def _split_overnight(coupons: _Coupons) -> Split:
    from engine.products.schedule import business_days_around

    deal, pay, notional = coupons.deal, coupons.pay, coupons.notional
    today, first = coupons.today.toordinal(), int(coupons.start[coupons.unpaid].min(initial=0))
    life = today + first, today + int(coupons.end.max(initial=0))
    days = business_days_around(*life, coupons.legs[0].calendar) - today
    past = days[: np.searchsorted(days, 0, side="right") + 1]
    fixed_until, growth = past[-1], _compounded(coupons, past)
    ahead = np.maximum(coupons.start, fixed_until)
    start, basis = coupons.projected(ahead)
    basis *= growth * _broken_nights(coupons.projection, days, ahead, coupons.end)
    every = OpenCoupons(deal, np.full_like(pay, DAILY), start, pay, notional, basis)
    complete = coupons.end <= fixed_until
    return (
        rows_of(KnownFlows(deal, pay, notional * (growth - 1)), coupons.unpaid & complete),
        rows_of(every, coupons.unpaid & ~complete),
    )


def _broken_nights(curve: RateCurve, days: Ints, start: Ints, end: Ints) -> Floats:
    """What the curve's growth misses where a period starts or ends between two business days.

    The fixing is a simple rate to the next of them, and the period takes it pro rata.
    """
    factor = np.ones(len(end))
    for edge in (start, end):
        slot = np.clip(np.searchsorted(days, edge, side="right"), 1, len(days) - 1)
        before, after = days[slot - 1], days[slot]
        rows = np.flatnonzero((before < edge) & (edge < after))
        before, after = before[rows], after[rows]
        low, high = np.maximum(before, start[rows]), np.minimum(after, end[rows])
        simple = np.expm1(_log_growth(curve, before, after)) * (high - low) / (after - before)
        # A period that lies within one such gap is counted at its start alone.
        counts = edge is start or start[rows] <= before
        factor[rows] *= np.where(counts, (1 + simple) / np.exp(_log_growth(curve, low, high)), 1)
    return factor


def _compounded(coupons: _Coupons, days: Ints) -> Floats:
    """Each period's growth so far. `days` are the business days up to the first after today."""
    leg = coupons.legs[0]
    rows = np.flatnonzero(coupons.unpaid & (coupons.start < days[-1]))
    # [period, fixing]: the days for which that rate runs in that period.
    nights = np.diff(np.clip(days, coupons.start[rows, None], coupons.end[rows, None]))
    last_night = _log_growth(coupons.projection, days[-2:-1], days[-1:])[0]
    implied = float(np.expm1(last_night) * leg.days_per_year / (days[-1] - days[-2]))
    rates = coupons.fixings.overnight(
        coupons.deal[rows], coupons.names, days[:-1], nights > 0, implied
    )
    growth = np.ones(len(coupons.pay))
    growth[rows] = (1 + rates * nights / leg.days_per_year).prod(axis=1)
    return growth


_SPLITS = {FloatingLeg: _split_term, FraLeg: _split_fras, OvernightLeg: _split_overnight}
