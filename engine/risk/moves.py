"""A move of the market or the model, and the portfolio that it leaves."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from engine.errors import refusal
from engine.market import Asset, Credit, RateCurve, ZeroCurve
from engine.model import Cir, CommonShock
from engine.portfolio import Portfolio
from engine.risk.factors import factors_of, place_of, terms_of
from engine.shocks import own_hazard
from engine.terms import Terms
from engine.volatility import (
    HIGHEST_LOGNORMAL_VOLATILITY,
    HIGHEST_RATE_VOLATILITY,
    HullWhite,
    Lognormal,
)

_Terms = TypeVar("_Terms", bound=Terms)
_RATES, _HIGHEST_HAZARD, _HIGHEST_SPREAD, _ROUNDING = (-0.5, 1.0), 10.0, 1.0, 1e-12


class Move(NamedTuple):
    """Each quote of a factor becomes `times` itself, plus `by`.

    rate:NAME            a discount or index curve: its zero rates, or its instruments' rates
    fx:CCY, asset:NAME   the level today
    credit:NAME          the spread, which for a hazard rate is (1 - recovery) times it
    volatility:FACTOR    the model's, of rate:CCY, fx:CCY, asset:NAME or credit:NAME

    Spreads and volatilities stop at zero. What is built on a quote follows it: an index curve
    given by instruments, a hazard rate from CDS spreads, and a name on a proxy.
    """

    factor: str
    by: float = 0.0
    times: float = 1.0
    pillar: str | None = None
    """Only the quotes at this one. A flat level and a proxy have none."""


def moved(portfolio: Portfolio, *moves: Move) -> Portfolio:
    """Margin balances and past fixings stay as they are.

    A wider spread goes to the name's own shock. Where a narrower one no longer covers the name's
    common shocks, they are scaled down until it does.
    """
    known = set(factors_of(portfolio))
    for move in moves:
        if move.factor not in known:
            cause = f"The book has no factor {move.factor}."
            raise refusal(None, cause, "Name one that its market or its model holds.")
        terms = _moved(terms_of(move.factor, portfolio), move)
        portfolio = with_terms(portfolio, move.factor, terms)
    if any(move.factor.startswith("credit:") and (move.by < 0 or move.times < 1) for move in moves):
        return _with_shocks_covered(portfolio)
    return portfolio


def with_terms(portfolio: Portfolio, factor: str, terms: Terms | float) -> Portfolio:
    """With other terms for a factor."""
    part, section, name = place_of(factor)
    held = getattr(portfolio, part)
    change = {section: {**getattr(held, section), name: terms}}
    if part == "model":
        return replace(portfolio, model=held.model_copy(update=change))
    return replace(portfolio, market=replace(held, **change))


def _moved(terms: Any, move: Move) -> Terms | float:
    match move.factor.partition(":")[0]:
        case "volatility":
            return _volatility(terms, move)
        case "rate":
            return _curve(terms, move)
        case "credit":
            return _credit(terms, move)
        case "fx":
            return _level(terms, move)
    return _asset(terms, move)


def _asset(terms: Asset, move: Move) -> Asset:
    return terms.model_copy(update={"spot": _level(terms.spot, move)})


def _level(level: float, move: Move) -> float:
    after = level * move.times + move.by
    if not 0 < after < np.inf:
        cause = f"The move takes {move.factor} from {level:g} to {after:g}."
        raise refusal(None, cause, "Leave it a level above zero.")
    return after


def _curve(terms: ZeroCurve, move: Move) -> ZeroCurve:
    fields = ("zero_rate", "zero_rates", *terms.instruments())
    return _requoted(terms, fields, move, _mover(move, *_RATES))


def _volatility(terms: HullWhite | Lognormal | Cir, move: Move) -> Terms:
    is_rate = isinstance(terms, HullWhite)
    highest = HIGHEST_RATE_VOLATILITY if is_rate else HIGHEST_LOGNORMAL_VOLATILITY
    return _requoted(terms, ("volatility", "volatilities"), move, _mover(move, 0.0, highest))


def _credit(terms: Credit, move: Move) -> Credit:
    if terms.cds_spreads:
        return _requoted(terms, ("cds_spreads",), move, _mover(move, 0.0, _HIGHEST_SPREAD))
    # With full recovery no hazard rate gives a spread.
    by = move.by / (1 - terms.recovery) if terms.recovery < 1 else 0.0
    if not terms.proxy:
        mover = _mover(move._replace(by=by), 0.0, _HIGHEST_HAZARD)
        return _requoted(terms, ("hazard_rate", "hazard_rates"), move, mover)
    _require_pillar(move, [])
    change = {"hazard_add_on": (terms.hazard_add_on or 0) * move.times + by}
    if move.times != 1:
        # A scale of zero would read as none at all.
        change["hazard_scale"] = max((terms.hazard_scale or 1) * move.times, _ROUNDING)
    return terms.model_copy(update=change)


def _mover(move: Move, lowest: float, highest: float) -> Callable[[float], float]:
    def mover(quote: float) -> float:
        after = quote * move.times + move.by
        after = after if lowest else max(after, 0.0)
        if not lowest <= after <= highest:
            cause = (
                f"The move takes {move.factor} from {quote:g} to {after:g}, "
                f"and it must lie between {lowest:g} and {highest:g}."
            )
            raise refusal(None, cause, "Give a smaller move. Rates are fractions: 0.01 is 100 bp.")
        return after

    return mover


def _requoted(
    terms: _Terms, fields: tuple[str, ...], move: Move, mover: Callable[[float], float]
) -> _Terms:
    given = {f: quotes for f in fields if (quotes := getattr(terms, f, None)) not in (None, {})}
    _require_pillar(move, [p for own in given.values() if isinstance(own, Mapping) for p in own])
    change = {
        field: {p: mover(q) if move.pillar in (None, p) else q for p, q in quotes.items()}
        if isinstance(quotes, Mapping)
        else mover(quotes)
        for field, quotes in given.items()
    }
    return terms.model_copy(update=change)


def _require_pillar(move: Move, pillars: list[str]) -> None:
    if move.pillar is not None and move.pillar not in pillars:
        remedy = f"Name one of {', '.join(pillars)}." if pillars else "Move it as a whole."
        raise refusal(None, f"{move.factor} has no quote at {move.pillar}.", remedy)


def _with_shocks_covered(portfolio: Portfolio) -> Portfolio:
    shocks = portfolio.model.common_shocks
    names = {name for shock in shocks for name in shock.names} & portfolio.market.credit.keys()
    covered = {name: _covered_share(name, portfolio) for name in names}
    scales = [min(covered.get(name, 1.0) for name in shock.names) for shock in shocks]
    if all(scale == 1 for scale in scales):
        return portfolio
    scaled = tuple(map(_scaled, shocks, scales))
    return replace(portfolio, model=portfolio.model.model_copy(update={"common_shocks": scaled}))


def _covered_share(name: str, portfolio: Portfolio) -> float:
    """Of a name's common shocks, where its hazard rate covers least of them."""
    rest: RateCurve = own_hazard(name, portfolio)
    short = rest.rates < -_ROUNDING
    whole = portfolio.hazard_curve(name).at(rest.times)[short]
    return float(np.min(whole / (whole - rest.rates[short]), initial=1.0))


def _scaled(shock: CommonShock, scale: float) -> CommonShock:
    fields = "hazard_rate", "hazard_rates"
    return _requoted(shock, fields, Move(""), lambda hazard: hazard * scale)
