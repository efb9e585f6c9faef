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
    return ql.SpreadCdsHelper(
        quote.rate,
        ql.Period(quote.tenor),
        0,
        holidays(USUAL_CDS.calendar),
        ql.Period(USUAL_CDS.frequency).frequency(),
        ql.Following,
        ql.DateGeneration.CDS2015,
        day_counter(USUAL_CDS.day_count),
        recovery,
        discount,
        lastPeriodDayCounter=ql.Actual360(True),
    )
