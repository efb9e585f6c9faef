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
from engine.products.conventions import USUAL_OIS, USUAL_SWAPS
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
        return bootstrap(listed, partial(_helper, name, handle), _FORWARDS, today)


def _helper(name: str, discount: Any, quote: Quote) -> Any:
    if quote.kind == "ois_rates":
        return _ois(currency_of(name), discount, quote)
    usual = USUAL_SWAPS[currency_of(name)]
    calendar, basis = holidays(usual.calendar), day_counter(usual.float_day_count)
    rules = calendar, ql.ModifiedFollowing, False, basis
    if quote.kind == "deposit_rates":
        wait = OVERNIGHT_DEPOSITS.get(quote.tenor, usual.fixing_days)
        length = "1D" if quote.tenor in OVERNIGHT_DEPOSITS else quote.tenor
        return ql.DepositRateHelper(quote.rate, ql.Period(length), wait, *rules)
    if quote.kind == "fra_rates":
        ends = ql.Pillar.LastRelevantDate, ql.Date(), False  # Both dates count from spot.
        months = fra_months(quote.tenor)
        return ql.FraRateHelper(quote.rate, *months, usual.fixing_days, *rules, *ends)
    tenor = ql.Period(index_tenor(name) or usual.float_frequency)
    return ql.SwapRateHelper(
        quote.rate,
        ql.Period(quote.tenor),
        calendar,
        ql.Period(usual.fixed_frequency).frequency(),
        ql.ModifiedFollowing,
        day_counter(usual.fixed_day_count),
        ql.IborIndex(_INDEX, tenor, usual.fixing_days, ql.Currency(), *rules),
        ql.QuoteHandle(),
        ql.Period(0, ql.Days),
        discount,
        usual.fixing_days,
        ql.Pillar.LastRelevantDate,
        ql.Date(),
        False,
        False,  # Each coupon is the rate of its own period, as in our swaps.
    )


def _ois(currency: str, discount: Any, quote: Quote) -> Any:
    usual = USUAL_OIS[currency]
    calendar, basis = holidays(usual.calendar), day_counter(usual.day_count)
    return ql.OISRateHelper(
        usual.spot_days,
        ql.Period(quote.tenor),
        quote.rate,
        ql.OvernightIndex(_INDEX, 0, ql.Currency(), calendar, basis),
        discount,
        telescopicValueDates=True,
        paymentLag=usual.payment_days,
        paymentFrequency=ql.Period(usual.frequency).frequency(),
        pillar=ql.Pillar.MaturityDate,  # The rate up to a later payment hardly moves the quote.
        endOfMonth=False,
    )
