"""Where the fixing of a reset that is not in the future comes from."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from engine.errors import Problem
from engine.portfolio import Deal, Portfolio


class ImpliedFixing(NamedTuple):
    """A reset of today's that the market does not quote, taken from today's curve or spot."""

    deal: str
    index_name: str
    date: dt.date
    rate: float


class Fixings:
    """Looks fixings up for a netting set's deals, and notes those implied and those missing."""

    def __init__(self, deals: Sequence[Deal], portfolio: Portfolio) -> None:
        self._deals, self.portfolio = deals, portfolio
        self.implied: list[ImpliedFixing] = []
        self.missing: list[Problem] = []

    def of(self, position: int, names: Sequence[str], days: int, if_today: float) -> float:
        """`names` are those under which it may be quoted, its own first."""
        deal, index = self._deals[position], names[0]
        day = self.portfolio.date + dt.timedelta(days=days)
        for name in names:
            if day in (quoted := self.portfolio.market.fixings.get(name, {})):
                return quoted[day]
        if (index, day) in deal.implied_fixings:
            return deal.implied_fixings[index, day]
        if days == 0:
            self.implied.append(ImpliedFixing(deal.name, index, day, if_today))
        else:
            self.missing.append(_missing(deal.name, index, day))
        return if_today


def _missing(deal: str, index: str, day: dt.date) -> Problem:
    return Problem(
        field="fixings",
        deal=deal,
        cause=f"Deal {deal} needs the {index} fixing of {day}, which the market does not hold.",
        remedy=f'Give it in a market_observed event: "fixings": {{"{index}": {{"{day}": ...}}}}.',
    )
