"""Spreads so wide that no curve meets them: a multiple of a steep curve soon is."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import replace

from engine.errors import Refusal
from engine.market import Credit, Market
from engine.portfolio import Portfolio
from engine.risk.moves import Move, moved
from engine.terms import DAYS_PER_YEAR


def beyond_any_curve(portfolio: Portfolio, moves: Sequence[Move]) -> list[str]:
    """The names whose CDS spreads could not be met after these moves."""
    names = []
    for move in moves:
        kind, _, name = move.factor.partition(":")
        if kind == "credit" and (terms := portfolio.market.credit[name]).cds_spreads:
            alone = replace(portfolio, market=replace(portfolio.market, credit={name: terms}))
            try:
                is_met = not moved(alone, move).curves.unmet("credit", name)
            except Refusal:
                is_met = False
            names += [name] * (not is_met)
    return names


def by_hazard_rates(portfolio: Portfolio, names: Iterable[str]) -> Portfolio:
    """The same credit curves, given by the hazard rates that were bootstrapped."""
    credit = {}
    for name in names:
        curve, recovery = portfolio.hazard_curve(name), portfolio.market.credit[name].recovery
        days = (portfolio.date + dt.timedelta(round(t * DAYS_PER_YEAR)) for t in curve.times)
        rates = dict(zip(map(str, days), curve.rates.tolist(), strict=True))
        credit[name] = Credit(hazard_rates=rates, recovery=recovery)
    return replace(portfolio, market=portfolio.market.updated(Market(credit=credit)))
