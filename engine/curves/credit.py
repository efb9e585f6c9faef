"""Hazard curves from the par spreads of credit default swaps."""

import datetime as dt
from functools import partial
from typing import Any

import QuantLib as ql  # noqa: N813

from engine.curves.bootstrap import Method, Quote, bootstrap, term_structure
from engine.curves.evaluation_date import evaluation_date
from engine.curves.fit import Fit
from engine.market import Credit, RateCurve
from engine.products.conventions import USUAL_CDS
from engine.products.schedule import day_counter, holidays

_HAZARDS = Method(ql.PiecewiseFlatHazardRate, 0, 10, "a negative hazard rate, or one above 10")


def fit_hazards(credit: Credit, discount: RateCurve, today: dt.date) -> Fit:
    """Each is the standard contract of its tenor, traded today and priced at midpoints."""
    quotes = [Quote("cds_spreads", *quote) for quote in sorted((credit.cds_spreads or {}).items())]
    with evaluation_date(today):
        helper = partial(_helper, credit.recovery, term_structure(discount, today), today)
        return bootstrap(quotes, helper, _HAZARDS, today)


def _helper(recovery: float, discount: Any, today: dt.date, quote: Quote) -> Any:
    calendar, trade = holidays(USUAL_CDS.calendar), ql.Date.from_date(today)
    tenor, rule, start = ql.Period(quote.tenor), ql.DateGeneration.CDS2015, ql.Date()
    maturity, tomorrow = ql.cdsMaturity(trade, tenor, rule), trade + 1
    twentieth = ql.Date(20, tomorrow.month(), tomorrow.year())
    is_eve = tomorrow.month() % 3 == 0 and calendar.adjust(twentieth) == tomorrow < maturity
    basis, through_last_day = day_counter(USUAL_CDS.day_count), ql.Actual360(True)
    if is_eve:
        # A buyer on the eve of a coupon does not owe it, but QuantLib's rule would charge it.
        tenor, rule = ql.Period(maturity - tomorrow, ql.Days), ql.DateGeneration.Backward
        start = tomorrow
        if maturity - tomorrow < 100:  # QuantLib does not take an only period for the last.
            basis = through_last_day
    return ql.SpreadCdsHelper(
        quote.rate,
        tenor,
        0,
        calendar,
        ql.Period(USUAL_CDS.frequency).frequency(),
        ql.Following,
        rule,
        basis,
        recovery,
        discount,
        startDate=start,
        lastPeriodDayCounter=through_last_day,
        rebatesAccrual=not is_eve,
    )
