"""Caps and floors. Each period is an option on two bonds, decided at its fixing."""

from collections.abc import Iterator, Sequence

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.rates.decisions import Bonds, Decisions
from engine.contingent.rates.options import RateOptions
from engine.curves.tenors import spellings
from engine.fixings import Fixings
from engine.products.cap_floor import CapLeg
from engine.products.legs import FixedLeg, FloatingLeg
from engine.terms import DAYS_PER_YEAR


class Caps(RateOptions[CapLeg]):
    def __init__(
        self, legs: Sequence[tuple[int, CapLeg]], fixings: Fixings, paid_until: int
    ) -> None:
        super().__init__(legs, fixings, paid_until)
        self._today = self.portfolio.date.toordinal()
        self._open: dict[int, Ints] = {}
        """The periods of each leg that are yet to be fixed."""
        for position, leg in enumerate(self.legs):
            if len(rows := np.flatnonzero(leg.pays & (leg.periods.fixing > self._today))):
                self._open[position] = rows

    def known(self) -> Iterator[tuple[int, FixedLeg]]:
        for deal, leg in zip(self.deal.tolist(), self.legs, strict=True):
            periods, names = leg.periods, (*spellings(leg.periods.index), leg.periods.currency)
            unpaid = leg.pays & (periods.pay > self._today + self.paid_until)
            if len(rows := np.flatnonzero(unpaid & (periods.fixing <= self._today))):
                implied = (self._growth(periods, rows) - 1) / periods.accrual[rows]
                resets = zip(
                    (periods.fixing[rows] - self._today).tolist(), implied.tolist(), strict=True
                )
                rates = np.array([self.fixings.of(deal, names, day, rate) for day, rate in resets])
                excess = np.maximum(leg.side * (rates - leg.strikes[rows]), 0.0)
                amounts = leg.sign * periods.notional[rows] * periods.accrual[rows] * excess
                yield deal, FixedLeg(periods.currency, periods.pay[rows], amounts)

    def _years(self, days: Ints) -> Floats:
        return (days - self._today) / DAYS_PER_YEAR

    def _growth(self, periods: FloatingLeg, rows: Ints) -> Floats:
        """Of one unit at the index's forward rate."""
        curve = self.portfolio.projection_curve(periods.index, periods.currency)
        start, end = curve.decay(self._years(np.stack([periods.start[rows], periods.end[rows]])))
        growth: Floats = start / end
        return growth

    @property
    def last_day(self) -> int:
        last = (int(self.legs[leg].periods.pay[rows[-1]]) for leg, rows in self._open.items())
        return max(last) - self._today

    @property
    def gross(self) -> float:
        sizes = ((self.legs[leg].periods, rows[0]) for leg, rows in self._open.items())
        return sum(self.portfolio.fx_rate(p.currency) * float(p.notional[row]) for p, row in sizes)

    def open_legs(self) -> dict[int, str]:
        return {leg: self.legs[leg].periods.currency for leg in self._open}

    def decisions(self, currency: str, legs: Ints) -> Decisions:
        columns = []
        for position in legs.tolist():
            leg, rows = self.legs[position], self._open[position]
            p, ones = leg.periods, np.ones(len(rows))
            times = (self._years(days[rows]) for days in (p.fixing, p.start, p.end))
            size, struck = leg.side * p.notional[rows], 1 + leg.strikes[rows] * p.accrual[rows]
            amounts = size * self._growth(p, rows), -size * struck
            columns.append([position * ones, leg.sign * ones, leg.side * ones, *times, *amounts])
        owner, sign, side, fixing, start, end, received, paid = np.concatenate(columns, axis=1)
        worth = self.portfolio.fx_rate(currency) * self.portfolio.discount_curve(currency).decay(
            end
        )
        amount = np.column_stack([worth * received, worth * paid]).ravel()
        due, pay = np.column_stack([start, end]).ravel(), np.repeat(end, 2)
        return Decisions(
            self.portfolio,
            currency,
            owner.astype(np.int64),
            time=fixing,
            sign=sign,
            side=side,
            opens=np.ones(len(end), np.int64),
            ends=end,
            bonds=Bonds(np.arange(len(due)) // 2, amount, due, pay, amount * pay),
            physical=np.empty(0, np.int64),
        )
