"""What the passing of time does to the deals and the balances, found in closed form."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np

from engine.clean import implied_fixings, payments_due
from engine.errors import Problem, Refusal, refuse_any
from engine.portfolio import Deal, Portfolio
from engine.products.legs import ContingentLeg, FixedLeg, Leg
from engine.terms import DAYS_PER_YEAR
from ledger.facts import Fixing, Roll, Settlement
from ledger.money import rounded_units
from ledger.state import BookState


def last_flow(deal: Deal) -> dt.date:
    return dt.date.fromordinal(max(map(_last_day, deal.legs)))


def _last_day(leg: Leg) -> int:
    if isinstance(leg, ContingentLeg):
        return leg.last_day
    return int((leg.pay if isinstance(leg, FixedLeg) else leg.end)[-1])


def todays_resets(portfolio: Portfolio) -> list[Fixing]:
    return [
        Fixing(reset.deal, reset.index_name, reset.date.isoformat(), reset.rate)
        for netting_set in portfolio.netting_sets.values()
        for reset in implied_fixings(netting_set, portfolio)
    ]


def matured_by(portfolio: Portfolio, day: dt.date) -> list[str]:
    """A defaulted client's deals stay, since their flows are unpaid."""
    live = (s for s in portfolio.netting_sets.values() if not s.defaulted_on)
    return [deal.name for s in live for deal in s.deals.values() if last_flow(deal) <= day]


def find_roll(state: BookState, day: dt.date) -> Roll:
    """Rates are those of the day that is left. Nothing accrues at a rate never yet quoted."""
    before = state.portfolio()
    days, resets = (day - before.date).days, todays_resets(before)
    years = np.array([days / DAYS_PER_YEAR])
    interest = funding = 0.0
    if before.currency in before.market.curves:
        interest = math.expm1(before.discount_curve(before.currency).integral(years)[0])
    if credit := before.market.credit.get(before.bank):
        funding = (1 - credit.recovery) * float(before.hazard_curve(before.bank).integral(years)[0])
    fixed = state.copy()
    fixed.move_to(before.date, resets, ())
    return Roll(
        days=days,
        implied_fixings=resets,
        matured=matured_by(before, day),
        settlements=_settlements(replace(fixed.portfolio(), date=day), before.date),
        interest=interest,
        funding=funding,
    )


def _settlements(portfolio: Portfolio, after: dt.date) -> list[Settlement]:
    settlements = []
    problems: list[Problem] = []
    for netting_set in portfolio.netting_sets.values():
        try:
            due = payments_due(netting_set, portfolio, netting_set.defaulted_on or after)
        except Refusal as refused:
            problems += refused.problems
            continue
        for deal, day, currency, amount in () if netting_set.defaulted_on else due:
            units = rounded_units(amount * portfolio.fx_rate(currency), portfolio.currency)
            settlements.append(Settlement(deal, day.isoformat(), currency, units))
    refuse_any(problems)
    return settlements
