"""What a quote asks of the model: which factor, up to which day."""

import datetime as dt
import re
from collections.abc import Collection
from typing import NamedTuple

from engine.calibration.quotes import Quote
from engine.calibration.swaptions import QuotedSwaption
from engine.errors import refusal
from engine.portfolio import Portfolio
from engine.products.conventions import USUAL_SWAPS
from engine.products.schedule import is_business_day
from engine.terms import LONGEST_YEARS, pillar_date

_PAIR = re.compile(r"([A-Z]{3})(?:[/ -]?([A-Z]{3}))?")


class Target(NamedTuple):
    quote: Quote
    factor: str
    expiry: dt.date
    swaption: QuotedSwaption | None = None


def target_of(quote: Quote, portfolio: Portfolio, with_rates: Collection[str]) -> Target:
    """`with_rates` are the currencies that have Hull-White terms, or are about to get them."""
    name, market = quote.name, portfolio.market
    if quote.kind == "swaption":
        if name not in USUAL_SWAPS:
            cause = f"{name} is not a currency with usual swap conventions."
            raise refusal("name", cause, f"Use one of: {', '.join(USUAL_SWAPS)}.")
        _require_observed(name, market.curves, "curves")
        expiry = _expiry(quote, USUAL_SWAPS[name].calendar)
        return Target(quote, f"rate:{name}", expiry, QuotedSwaption(quote, expiry, portfolio))
    if quote.kind == "fx_option":
        foreign = _foreign_currency(name, portfolio.currency)
        _require_observed(foreign, market.fx, "fx")
        factor, currencies = f"fx:{foreign}", [portfolio.currency, foreign]
    else:
        _require_observed(name, market.assets, "assets")
        factor, currencies = f"asset:{name}", [market.assets[name].currency]
    if lacking := [currency for currency in currencies if currency not in with_rates]:
        raise refusal(
            "name",
            f"Part of this volatility comes from the rates of {' and '.join(lacking)}, which have "
            "no Hull-White terms.",
            "Quote their swaptions too, or first give them under rates in model_set.",
        )
    return Target(quote, factor, _expiry(quote, "weekends"))


def _require_observed(name: str, observed: Collection[str], section: str) -> None:
    if name not in observed:
        remedy = f"Correct the name, or first give it under {section} in market_observed."
        raise refusal("name", f"The market's {section} do not hold {name}.", remedy)


def _foreign_currency(name: str, home: str) -> str:
    """A pair and its inverse have the same volatility."""
    pair = _PAIR.fullmatch(name.upper())
    currencies = {pair[1], pair[2] or home} if pair else set()
    if len(currencies) != 2 or home not in currencies:
        raise refusal(
            "name",
            f"{name} is not another currency against the book's, {home}.",
            f"Name a currency, or its pair with {home}. Crosses follow from the correlations.",
        )
    return (currencies - {home}).pop()


def _expiry(quote: Quote, calendar: str) -> dt.date:
    """A tenor moves on to a business day. A date is taken as it stands."""
    day = pillar_date(quote.expiry, quote.date)
    if not quote.date < day <= pillar_date(f"{LONGEST_YEARS}Y", quote.date):
        cause = f"{day} is not within the {LONGEST_YEARS} years after the quote's date."
        raise refusal("expiry", cause, "Correct it, or remove the quote.")
    while quote.expiry != day.isoformat() and not is_business_day(day, calendar):
        day += dt.timedelta(days=1)
    return day
