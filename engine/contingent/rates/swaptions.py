"""European and Bermudan swaptions."""

from functools import cached_property

import numpy as np

from engine.arrays import Ints
from engine.contingent.rates.decisions import Bonds, Decisions
from engine.contingent.rates.options import RateOptions
from engine.contingent.underlying import underlying_flows
from engine.exposure.claims import ALWAYS, AMOUNT, BEGIN, DUE, PAID, claims_of
from engine.products.swaption import SwaptionLeg
from engine.simulation.factors import Factors
from engine.terms import DAYS_PER_YEAR

_DAYS = 1 << 17


class Swaptions(RateOptions[SwaptionLeg]):
    @property
    def last_day(self) -> int:
        last = max(leg.paid_by(int(leg.exercises[-1])) for leg in self.legs)
        return max(last - self.portfolio.date.toordinal(), 1)

    @cached_property
    def gross(self) -> float:
        sizes = ((leg.currency, np.abs(leg.running().notional).max()) for leg in self.legs)
        return sum(self.portfolio.fx_rate(currency) * float(size) for currency, size in sizes)

    def open_legs(self) -> dict[int, str]:
        return {position: leg.currency for position, leg in enumerate(self.legs)}

    def decisions(self, currency: str, legs: Ints) -> Decisions:
        portfolio, today = self.portfolio, self.portfolio.date.toordinal()
        ahead = [
            (n, d) for n in legs.tolist() for d in self.legs[n].exercises.tolist() if d >= today
        ]
        choices = [(self.legs[n], day) for n, day in ahead]
        leg, days = np.array(ahead).T
        days, sign = days - today, np.array([option.sign for option, _ in choices])
        is_cash = np.array([option.cash_currency is not None for option, _ in choices])
        ends = np.maximum([option.paid_by(day) - today for option, day in choices], 1)
        factors = Factors(portfolio.model, portfolio.date)
        [swaps] = claims_of(underlying_flows(choices, portfolio), portfolio, factors, merge=False)

        # Until it is exercised no coupon is fixed, and so the swap is a portfolio of bonds.
        unfixed = swaps.rows[:, BEGIN] == ALWAYS
        owner, rows = swaps.deal[unfixed], swaps.rows[unfixed]
        due, paid = (np.rint(rows[:, c] * DAYS_PER_YEAR).astype(np.int64) for c in (DUE, PAID))
        paid, amount = np.where(is_cash[owner], ends[owner], paid), sign[owner] * rows[:, AMOUNT]
        soon = np.minimum(paid, days[owner] + int(DAYS_PER_YEAR))
        _, first, bond = np.unique((owner * _DAYS + due) * _DAYS + soon, True, True)
        parts = amount, amount * paid / DAYS_PER_YEAR
        net, timed = (np.bincount(bond, part).astype(np.float64) for part in parts)
        physical = np.flatnonzero(~is_cash)
        return Decisions(
            portfolio,
            currency,
            leg,
            time=days / DAYS_PER_YEAR,
            sign=sign,
            side=sign * np.sign([option.floating.notional[0] for option, _ in choices]),
            opens=(np.diff(leg, prepend=-1) != 0).astype(np.int64),
            ends=ends / DAYS_PER_YEAR,
            bonds=Bonds(owner[first], net, rows[first, DUE], soon[first] / DAYS_PER_YEAR, timed),
            physical=physical,
            swaps=swaps.of_deals(physical),
        )
