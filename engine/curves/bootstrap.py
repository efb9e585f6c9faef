"""QuantLib's bootstrap, with a rate that is constant between maturities, and who is to blame."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql  # noqa: N813

from engine.curves.fit import Fit
from engine.errors import Problem
from engine.market import RateCurve
from engine.terms import DAYS_PER_YEAR

# A quote that needs a rate of exactly nought may come out a hair below it.
_ROUNDING = 1e-10


class Quote(NamedTuple):
    kind: str
    tenor: str
    rate: float

    @property
    def field(self) -> str:
        return f"{self.kind}.{self.tenor}"

    def __str__(self) -> str:
        return f"{self.field} ({self.rate:g})"


class Method(NamedTuple):
    piecewise: Any
    """QuantLib's class of curve."""
    lowest: float
    highest: float
    needs: str
    """What a quote that cannot be met would need."""


class _Instrument(NamedTuple):
    quote: Quote
    helper: Any
    maturity: dt.date


def bootstrap(
    quotes: Iterable[Quote], helper_of: Callable[[Quote], Any], method: Method, today: dt.date
) -> Fit:
    """Meet all the quotes; failing that, each that agrees with the shorter ones."""
    instruments, unmet = _by_maturity(quotes, helper_of)
    if instruments and (curve := _solve(instruments, method, today)):
        return Fit(curve, tuple(unmet))
    met: list[_Instrument] = []
    curve = None
    for instrument in instruments:
        if longer := _solve([*met, instrument], method, today):
            met.append(instrument)
            curve = longer
        else:
            unmet.append(_out_of_line(instrument.quote, met[-1].quote if met else None, method))
    return Fit(curve, tuple(unmet))


def term_structure(curve: RateCurve, today: dt.date) -> Any:
    """Our curve as a handle on QuantLib's, with the same discount factor on every day."""
    start = ql.Date.from_date(today)
    days = np.rint(curve.times * DAYS_PER_YEAR).astype(int)
    days = np.unique(np.minimum(days, ql.Date.maxDate() - start))
    rates = curve.rates[: len(days)].tolist()
    dates = [start + day for day in (0, *days.tolist())]
    forwards = ql.ForwardCurve(dates, [rates[0], *rates], ql.Actual365Fixed())
    forwards.enableExtrapolation()
    return ql.YieldTermStructureHandle(forwards)


def _by_maturity(
    quotes: Iterable[Quote], helper_of: Callable[[Quote], Any]
) -> tuple[list[_Instrument], list[Problem]]:
    found: dict[dt.date, _Instrument] = {}
    unmet = []
    for quote in quotes:
        try:
            helper = helper_of(quote)
        except RuntimeError:
            cause = f"{quote} would end on the day it starts, or after the year 2199."
            unmet.append(Problem(field=quote.field, cause=cause, remedy="Correct its tenor."))
            continue
        day = helper.pillarDate().to_date()
        twin = found.setdefault(day, _Instrument(quote, helper, day)).quote
        if (twin.kind, twin.rate) != (quote.kind, quote.rate):
            cause = f"{twin} and {quote} both end on {day}, and a curve meets one quote a date."
            unmet.append(Problem(field=quote.field, cause=cause, remedy="Keep one of them."))
    return [found[day] for day in sorted(found)], unmet


def _solve(instruments: Sequence[_Instrument], method: Method, today: dt.date) -> RateCurve | None:
    search = ql.IterativeBootstrap(1e-12, method.lowest - _ROUNDING, method.highest)
    helpers = [instrument.helper for instrument in instruments]
    try:
        curve = method.piecewise(ql.Date.from_date(today), helpers, ql.Actual365Fixed(), search)
        rates = [rate for _, rate in curve.nodes()[1:]]
    except RuntimeError:
        return None
    days = np.array([(instrument.maturity - today).days for instrument in instruments])
    return RateCurve(days / DAYS_PER_YEAR, np.maximum(rates, method.lowest))


def _out_of_line(quote: Quote, shorter: Quote | None, method: Method) -> Problem:
    after = f" after {shorter}" if shorter else ""
    return Problem(
        field=quote.field,
        cause=f"No curve meets {quote}{after}: it would need {method.needs}.",
        remedy=f"Correct {'one of the two' if shorter else 'it'}, or leave it out. "
        "Quotes are fractions, so 0.5% or 50bp is 0.005.",
    )
