"""Discount and projection curves from deposits, FRAs, overnight-indexed swaps and swaps."""

import datetime as dt
from functools import partial
from typing import Any

import QuantLib as ql  # noqa: N813

from engine.curves.bootstrap import Method, Quote, bootstrap, term_structure
from engine.curves.evaluation_date import evaluation_date
from engine.curves.fit import Fit
from engine.curves.tenors import OVERNIGHT_DEPOSITS, currency_of, fra_months, index_tenor
from engine.market import RateCurve, ZeroCurve
from engine.products.conventions import USUAL_OIS, USUAL_SWAPS, OisConventions
from engine.products.schedule import day_counter, holidays

_FORWARDS = Method(ql.PiecewiseFlatForward, -0.5, 1, "a forward rate outside -50% to 100%")
_INDEX = "Quoted"
"""QuantLib keeps fixings by name, for the whole process. None is ever stored under this one."""


def fit_rates(name: str, quotes: ZeroCurve, discount: RateCurve | None, today: dt.date) -> Fit:
    """With no `discount`, the curve discounts its own instruments."""
    listed = [
        Quote(kind, tenor, rate)
        for kind, rates in quotes.instruments().items()
        for tenor, rate in sorted(rates.items())
    ]
    with evaluation_date(today):
        handle = term_structure(discount, today) if discount else ql.YieldTermStructureHandle()
        helper = partial(_helper, name, handle, ql.Date.from_date(today))
        return bootstrap(listed, helper, _FORWARDS, today)


def _helper(name: str, discount: Any, today: Any, quote: Quote) -> Any:
    if quote.kind == "ois_rates":
        return _ois(USUAL_OIS[currency_of(name)], discount, today, quote)
    usual = USUAL_SWAPS[currency_of(name)]
    calendar, rate = holidays(usual.calendar), ql.makeQuoteHandle(quote.rate)
    wait = OVERNIGHT_DEPOSITS.get(quote.tenor, usual.fixing_days)
    spot = _spot(today, wait, calendar)
    rules = calendar, ql.ModifiedFollowing, False, day_counter(usual.float_day_count)
    tenor = ql.Period(index_tenor(name) or usual.float_frequency)
    index = ql.IborIndex(_INDEX, tenor, wait, ql.Currency(), *rules)
    if quote.kind != "swap_rates":
        # Like an FRA, a deposit is the simple rate between two dates.
        dates = (calendar.advance(spot, ql.Period(t), ql.ModifiedFollowing) for t in _ends(quote))
        return ql.FraRateHelper.forDates(rate, *dates, index, useIndexedCoupon=False)
    return ql.SwapRateHelper.forDates(
        rate,
        spot,
        spot + ql.Period(quote.tenor),
        calendar,
        ql.Period(usual.fixed_frequency).frequency(),
        ql.ModifiedFollowing,
        day_counter(usual.fixed_day_count),
        index,
        discountingCurve=discount,
        withIndexedCoupons=False,  # Each coupon is the rate of its own period, as in our swaps.
    )


def _ends(quote: Quote) -> list[str]:
    """From spot to the start, and to the end, of an FRA or a deposit."""
    if quote.kind == "fra_rates":
        return [f"{months}M" for months in fra_months(quote.tenor)]
    return ["0D", "1D" if quote.tenor in OVERNIGHT_DEPOSITS else quote.tenor]


def _ois(usual: OisConventions, discount: Any, today: Any, quote: Quote) -> Any:
    calendar, basis = holidays(usual.calendar), day_counter(usual.day_count)
    spot = _spot(today, usual.spot_days, calendar)
    return ql.OISRateHelper.forDates(
        spot,
        spot + ql.Period(quote.tenor),
        quote.rate,
        ql.OvernightIndex(_INDEX, 0, ql.Currency(), calendar, basis),
        discount,
        telescopicValueDates=True,
        paymentLag=usual.payment_days,
        paymentFrequency=ql.Period(usual.frequency).frequency(),
        pillar=ql.Pillar.MaturityDate,  # The rate up to a later payment hardly moves the quote.
        endOfMonth=False,
    )


def _spot(today: Any, business_days: int, calendar: Any) -> Any:
    """Counted from a holiday itself, as QuantLib would, the first fixing would lie in the past."""
    return calendar.advance(calendar.adjust(today), business_days, ql.Days)
