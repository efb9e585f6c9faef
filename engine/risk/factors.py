"""The names of a book's risk factors, and where their quotes are held."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from engine.curves.tenors import OVERNIGHT_DEPOSITS, fra_months
from engine.portfolio import Portfolio
from engine.terms import Terms, pillar_date

MARKET_SECTIONS = {"rate": "curves", "fx": "fx", "asset": "assets", "credit": "credit"}
MODEL_SECTIONS = MARKET_SECTIONS | {"rate": "rates"}


def factors_of(portfolio: Portfolio) -> list[str]:
    """All that can be moved, whether or not the book depends on it."""
    market, model = portfolio.market, portfolio.model
    quoted = {"rate": market.curves, "fx": market.fx, "asset": market.assets}
    levels = [f"{kind}:{name}" for kind, names in quoted.items() for name in sorted(names)]
    volatile = [*model.volatility_terms, *(f"credit:{name}" for name in model.credit)]
    levels += [f"volatility:{factor}" for factor in volatile]
    levels += [f"credit:{name}" for name in sorted(market.credit)]
    return [factor for factor in levels if factor != f"fx:{portfolio.currency}"]


def place_of(factor: str) -> tuple[str, str, str]:
    """The part of a portfolio that holds a factor's terms, its section, and the name there."""
    kind, _, name = factor.partition(":")
    if kind != "volatility":
        return "market", MARKET_SECTIONS[kind], name
    kind, _, name = name.partition(":")
    return "model", MODEL_SECTIONS[kind], name


def terms_of(factor: str, portfolio: Portfolio) -> Any:
    part, section, name = place_of(factor)
    return getattr(getattr(portfolio, part), section)[name]


def quotes_of(factor: str, portfolio: Portfolio) -> dict[tuple[str, str | None], float]:
    """By field and pillar, the shortest first."""
    terms = terms_of(factor, portfolio)
    quotes: dict[tuple[str, str | None], float] = {}
    for field, given in terms if isinstance(terms, Terms) else [("rate", terms)]:
        if isinstance(given, Mapping):
            pillars = sorted(given, key=lambda pillar: pillar_end(pillar, portfolio.date))
            quotes |= {(field, pillar): given[pillar] for pillar in pillars}
        elif isinstance(given, float | int):
            quotes[field, None] = given
    return quotes


def pillar_end(pillar: str, today: dt.date) -> dt.date:
    """Near enough to put pillars in order."""
    if pillar in OVERNIGHT_DEPOSITS:
        return today + dt.timedelta(OVERNIGHT_DEPOSITS[pillar] + 1)
    return pillar_date(f"{fra_months(pillar)[1]}M" if "x" in pillar else pillar, today)
