"""Exercise days that pass with no event, and what an exercise has paid."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from engine.contingent.underlying import exercise_today
from engine.portfolio import Deal, Portfolio
from engine.products.legs import FixedLeg
from ledger.facts import Exercised, Settlement
from ledger.money import rounded_units, written


class Expiries(NamedTuple):
    exercises: list[Exercised]
    notices: list[str]


def expiries_before(portfolio: Portfolio, day: dt.date) -> Expiries:
    """An option that is in the money on its last day is exercised, and any other lapses.

    The market is the last one observed. Earlier days of a Bermudan pass unexercised.
    """
    found, today = Expiries([], []), portfolio.date.toordinal()
    for netting_set in portfolio.netting_sets.values():
        for deal in netting_set.deals.values():
            if (option := deal.open_option) is None:
                continue
            days, name = option.exercises.tolist(), f"Option {deal.name}"
            if days[-1] < today and not netting_set.defaulted_on:
                found.notices.append(lapsed_undecided(deal.name, dt.date.fromordinal(days[-1])))
            for ordinal in (d for d in days if today <= d < day.toordinal()):
                date = dt.date.fromordinal(ordinal)
                then = portfolio if ordinal == today else replace(portfolio, date=date)
                worth, cash = exercise_today(option, then)
                units = rounded_units(worth, portfolio.currency)
                by = f"in the money by {written(units, portfolio.currency)}"
                if ordinal < days[-1]:
                    if units > 0:
                        found.notices.append(f"{name} was {by} on {date}, and was not exercised.")
                elif units > 0:
                    found.exercises.append(Exercised(deal.name, date.isoformat(), cash))
                    found.notices.append(f"{name} expired {by} on {date}, and was exercised.")
                else:
                    found.notices.append(f"{name} lapsed on {date}, out of the money.")
    return found


def lapsed_undecided(deal: str, expiry: dt.date) -> str:
    """Of an option that came back into the book after its expiry. The book decides only once."""
    return (
        f"Option {deal} lapsed on {expiry}. If it was exercised, post option_exercised with that "
        "effective_date."
    )


def proceeds_due(deal: Deal, portfolio: Portfolio, through: dt.date) -> Iterator[Settlement]:
    """The fixed flows of its exercise up to a day. No later roll will settle them."""
    for leg in deal.proceeds:
        if isinstance(leg, FixedLeg):
            for pay, amount in zip(leg.pay.tolist(), leg.amount.tolist(), strict=True):
                if (date := dt.date.fromordinal(pay)) <= through:
                    worth = amount * portfolio.fx_rate(leg.currency)
                    units = rounded_units(worth, portfolio.currency)
                    yield Settlement(deal.name, date.isoformat(), leg.currency, units)
