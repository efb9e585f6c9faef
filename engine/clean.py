"""Today's clean values and the payments that fall due: closed forms, with no simulation."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.fixings import ImpliedFixing
from engine.flows import Flows, OpenLevels, outstanding_flows
from engine.model import reach
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.products.legs import ContingentLeg, FixedLeg, FloatingLeg, IndexLeg, OvernightLeg
from engine.terms import DAYS_PER_YEAR


class Payment(NamedTuple):
    """A deal's net flow on one day in one currency; positive is paid to the bank."""

    deal: str
    date: dt.date
    currency: str
    amount: float


def clean_values(netting_set: NettingSet, portfolio: Portfolio) -> dict[str, float]:
    """Each deal's value to the bank, in the book's currency.

    Flows dated today are paid and so left out. After a default, unpaid flows count at face value.
    """
    flows = outstanding_flows(netting_set, portfolio)
    values = present_values(flows, len(netting_set.deals), portfolio)
    return dict(zip(netting_set.deals, values.tolist(), strict=True))


def present_values(flows: Flows, deals: int, portfolio: Portfolio) -> Floats:
    """The value of the given flows, by the position of their deal."""
    values = np.zeros(deals)
    for part in flows.by_currency:
        curve = portfolio.discount_curve(part.currency)
        known, coupons = part.known, part.coupons
        paid = known.amount * curve.decay(known.pay / DAYS_PER_YEAR)
        floating = coupons.notional * (
            coupons.basis * curve.decay(coupons.start / DAYS_PER_YEAR)
            - curve.decay(coupons.end / DAYS_PER_YEAR)
        )
        local = np.bincount(known.deal, paid, deals) + np.bincount(coupons.deal, floating, deals)
        values += portfolio.fx_rate(part.currency) * local
        for asset, levels in part.levels.items():
            values += np.bincount(levels.deal, level_values(asset, levels, portfolio), deals)
    for family in flows.contingent:
        values += np.bincount(family.deal, family.values(), deals)
    return values


def level_values(name: str, levels: OpenLevels, portfolio: Portfolio) -> Floats:
    """The value of each payment of a level, in the book's currency."""
    asset, model = portfolio.market.assets[name], portfolio.model
    curve = portfolio.discount_curve(asset.currency)
    fixing, end = levels.fixing / DAYS_PER_YEAR, levels.end / DAYS_PER_YEAR
    forward = asset.spot * np.exp(-asset.carry_yield * fixing) / curve.decay(fixing)
    # The level is paid a period late, and the rate for that delay moves with the level.
    moments, reversion = portfolio.moments, model.rates[asset.currency].mean_reversion
    level = moments.asset_forward(name, asset.currency, fixing)
    covariance = moments.covariance(moments.state(asset.currency, fixing), level, 0.0, fixing)
    delay = np.exp(-reach(reversion, end - fixing) * covariance)
    paid: Floats = levels.units * forward * delay * curve.decay(end)
    return portfolio.fx_rate(asset.currency) * paid


def annuity(deal: Deal, portfolio: Portfolio) -> float:
    """Today's value of a running spread of one on the deal's notional, in the book's currency.

    It runs on a swap's floating leg, on an index swap's quantity at spot, and on the bought amount
    of a forward until its maturity.
    """
    today = portfolio.date.toordinal()
    legs = [leg.running() if isinstance(leg, ContingentLeg) else leg for leg in deal.legs]
    match next((leg for leg in legs if not isinstance(leg, FixedLeg)), legs[0]):
        case FloatingLeg() | OvernightLeg() as leg:
            currency, pay, amounts = leg.currency, leg.pay, leg.notional * leg.accrual
        case IndexLeg(asset=name, end=pay, units=units, accrues=accrues):
            asset = portfolio.market.assets[name]
            years = 1.0 if accrues else (pay - today) / DAYS_PER_YEAR
            currency, amounts = asset.currency, units * asset.spot * years
        case FixedLeg(currency=currency, pay=pay, amount=amount, notional_years=given):
            amounts = amount * (pay - today) / DAYS_PER_YEAR if given is None else given
    curve = portfolio.discount_curve(currency)
    discounted = np.abs(amounts) * curve.decay((pay - today) / DAYS_PER_YEAR)
    return portfolio.fx_rate(currency) * float(discounted[pay > today].sum())


def payments_due(netting_set: NettingSet, portfolio: Portfolio, after: dt.date) -> list[Payment]:
    """The flows dated after the given day, up to and including the portfolio's date."""
    names = list(netting_set.deals)
    totals: dict[tuple[int, str, str], float] = {}
    for part in outstanding_flows(netting_set, portfolio, after).by_currency:
        deal, pay, amount = (column[part.known.pay <= 0].tolist() for column in part.known)
        for position, day, flow in zip(deal, pay, amount, strict=True):
            key = (day, names[position], part.currency)
            totals[key] = totals.get(key, 0.0) + flow
    return [
        Payment(name, portfolio.date + dt.timedelta(days=day), currency, amount)
        for (day, name, currency), amount in sorted(totals.items())
    ]


def implied_fixings(netting_set: NettingSet, portfolio: Portfolio) -> list[ImpliedFixing]:
    """Today's resets that have no quoted fixing. Keep them on the deals before the date moves."""
    return outstanding_flows(netting_set, portfolio).implied
