"""Today's clean values and the payments that fall due: closed forms, with no simulation."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.flows import CurrencyFlows, ImpliedFixing, outstanding_flows
from engine.portfolio import NettingSet, Portfolio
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


def present_values(flows: Sequence[CurrencyFlows], deals: int, portfolio: Portfolio) -> Floats:
    """The value of the given flows, by the position of their deal."""
    values = np.zeros(deals)
    for part in flows:
        curve = portfolio.market.curves[part.currency].forwards(portfolio.date)
        known, coupons = part.known, part.coupons
        paid = known.amount * curve.decay(known.pay / DAYS_PER_YEAR)
        floating = coupons.notional * (
            curve.decay(coupons.start / DAYS_PER_YEAR) - curve.decay(coupons.end / DAYS_PER_YEAR)
        )
        local = np.bincount(known.deal, paid, deals) + np.bincount(coupons.deal, floating, deals)
        values += portfolio.fx_rate(part.currency) * local
    return values


def payments_due(netting_set: NettingSet, portfolio: Portfolio, after: dt.date) -> list[Payment]:
    """The flows dated after the given day, up to and including the portfolio's date."""
    names = list(netting_set.deals)
    totals: dict[tuple[int, str, str], float] = {}
    for part in outstanding_flows(netting_set, portfolio, after):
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
    return [fixing for part in outstanding_flows(netting_set, portfolio) for fixing in part.implied]
