"""FX and equity options as a family of contingent claims."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.contingent.assets.exchange import Exchange, black, exchange_of
from engine.contingent.family import Family
from engine.products.equity_option import EquityOptionLeg
from engine.products.fx_option import FxOptionLeg

if TYPE_CHECKING:
    from engine.contingent.assets.bermudan import Rule
    from engine.contingent.sums import Sums


class AssetOptions(Family[FxOptionLeg | EquityOptionLeg]):
    @cached_property
    def _exchanges(self) -> list[Exchange]:
        return [exchange_of(leg, self.portfolio) for leg in self.legs]

    @property
    def last_day(self) -> int:
        return max(1, *(exchange.delivery for exchange in self._exchanges))

    @property
    def gross(self) -> float:
        return sum(abs(each.size) * (1 + math.exp(each.moneyness)) for each in self._exchanges)

    def values(self) -> Floats:
        return np.array([each.size * self._in_bonds(each, rule) for each, rule in self._decided])

    def add_to(self, sums: "Sums") -> None:
        from engine.contingent.assets.paths import add_option  # Numba loads only now.

        for exchange, rule in self._decided:
            add_option(sums, exchange, rule)

    def _in_bonds(self, exchange: Exchange, rule: "Rule | None") -> float:
        if rule:
            return rule.value()
        variance = float(exchange.variance(self.portfolio.moments, exchange.exercises)[-1])
        return float(black(exchange.side, np.array([exchange.moneyness]), variance)[0])

    @cached_property
    def _decided(self) -> list[tuple[Exchange, "Rule | None"]]:
        """Each option once today's chance to exercise is taken or left, and its rule if any."""
        return [self._decide(*pair) for pair in zip(self.legs, self._exchanges, strict=True)]

    def _decide(
        self, leg: FxOptionLeg | EquityOptionLeg, exchange: Exchange
    ) -> tuple[Exchange, "Rule | None"]:
        if len(exchange.exercises) == 1:
            return exchange, None
        from engine.contingent.assets.bermudan import TIE, rule_of

        if exchange.exercises[0] > 0:
            return exchange, rule_of(exchange, self.portfolio)
        held = self._decide(leg, replace(exchange, exercises=exchange.exercises[1:]))
        today = np.array([self.portfolio.date.toordinal()], np.int64)
        taken = exchange_of(replace(leg, exercises=today), self.portfolio)
        gain = self._in_bonds(taken, None) * taken.size / exchange.size
        return (taken, None) if gain > self._in_bonds(*held) + TIE else held
