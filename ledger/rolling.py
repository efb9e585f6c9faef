"""What the passing of time does to the deals and the balances, found in closed form."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np

from engine.clean import implied_fixings, payments_due
from engine.errors import Problem, Refusal
from engine.fixings import Gap, MissingFixings
from engine.portfolio import Deal, Portfolio
from engine.products.legs import ContingentLeg, Leg
from engine.products.protection import ProtectionLeg
from engine.terms import DAYS_PER_YEAR
from ledger.expiries import proceeds_due
from ledger.facts import Exercised, Fixing, Roll, Settlement
from ledger.money import rounded_units
from ledger.state import BookState


def last_flow(deal: Deal) -> dt.date:
    return dt.date.fromordinal(max(map(_last_day, deal.legs)))


def _last_day(leg: Leg) -> int:
    if isinstance(leg, ContingentLeg):
        return leg.last_day
    return int(leg.pay[-1])


def todays_resets(portfolio: Portfolio) -> list[Fixing]:
    """An overnight rate is listed once, however many netting sets imply it."""
    resets = {
        (deal, index): Fixing(deal, index, day.isoformat(), rate)
        for netting_set in portfolio.netting_sets.values()
        for deal, index, day, rate in implied_fixings(netting_set, portfolio)
    }
    return list(resets.values())


def matured_by(portfolio: Portfolio, day: dt.date) -> list[str]:
    """A defaulted client's deals stay, since their flows are unpaid."""
    live = (s for s in portfolio.netting_sets.values() if not s.defaulted_on)
    deals = (deal for netting_set in live for deal in netting_set.deals.values())
    return [deal.name for deal in deals if _leaves_on(deal, portfolio) <= day]


def _leaves_on(deal: Deal, portfolio: Portfolio) -> dt.date:
    """A default swap ends when its name's default is settled."""
    for leg in deal.legs if portfolio.defaults else ():
        if isinstance(leg, ProtectionLeg) and (default := portfolio.defaults.get(leg.reference)):
            return dt.date.fromordinal(leg.settlement_day(default))
    return last_flow(deal)


def find_roll(state: BookState, day: dt.date, exercises: list[Exercised]) -> Roll:
    """Rates are those of the day that is left. Nothing accrues at a rate never yet quoted."""
    fixed = state.copy()
    fixed.keep_exercises(exercises)
    before = fixed.portfolio()
    days, resets = (day - before.date).days, todays_resets(before)
    years = np.array([days / DAYS_PER_YEAR])
    interest = funding = 0.0
    if before.currency in before.market.curves:
        interest = math.expm1(before.discount_curve(before.currency).integral(years)[0])
    if credit := before.market.credit.get(before.bank):
        funding = (1 - credit.recovery) * float(before.hazard_curve(before.bank).integral(years)[0])
    fixed.move_to(before.date, resets, ())
    at_expiry: list[Settlement] = []
    for name, _, _ in exercises:
        home = before.netting_sets[state.booked[name]]
        at_expiry += proceeds_due(home.deals[name], before, home.defaulted_on or before.date)
    return Roll(
        days=days,
        implied_fixings=resets,
        matured=matured_by(before, day),
        settlements=at_expiry + _settlements(replace(fixed.portfolio(), date=day), before.date),
        interest=interest,
        funding=funding,
        exercises=exercises,
    )


def _settlements(portfolio: Portfolio, after: dt.date) -> list[Settlement]:
    settlements: list[Settlement] = []
    problems: list[Problem] = []
    gaps: list[Gap] = []
    for netting_set in portfolio.netting_sets.values():
        try:
            due = payments_due(netting_set, portfolio, netting_set.defaulted_on or after)
        except MissingFixings as missing:
            problems += missing.resets
            gaps += missing.gaps
            continue
        except Refusal as refused:
            problems += refused.problems
            continue
        # The bank passes a cleared client's flows on to the CCP, even those that it is not paid.
        signs = [] if netting_set.defaulted_on else [1]
        signs += [-1] * bool(netting_set.cleared_at and not netting_set.faces_ccp)
        for deal, day, currency, amount in (flow for flow in due if signs and flow[1] > after):
            units = rounded_units(amount * portfolio.fx_rate(currency), portfolio.currency)
            settlements += (Settlement(deal, day.isoformat(), currency, s * units) for s in signs)
    if problems or gaps:
        raise MissingFixings.of(problems, gaps)
    return settlements
