"""A netting set's credit default swaps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array, Floats
from engine.contingent.family import Family
from engine.products.legs import FixedLeg
from engine.products.protection import ProtectionLeg, RiskyFlows
from engine.terms import DAYS_PER_YEAR

if TYPE_CHECKING:  # Today's values need no simulation, and so must not load Numba.
    from engine.contingent.credit.reference import Reference
    from engine.contingent.sums import Sums
    from engine.simulation.grid import Grid
    from engine.simulation.world import World


class DefaultSwaps(Family[ProtectionLeg]):
    """On the paths, those on one name and in one currency are valued together."""

    def known(self) -> Iterable[tuple[int, FixedLeg]]:
        today, defaults = self.portfolio.date.toordinal(), self.portfolio.defaults
        for position, leg in zip(self.deal.tolist(), self.legs, strict=True):
            default = defaults.get(leg.reference)
            yield position, leg.settled(default) if default else leg.certain(today)

    @cached_property
    def _open(self) -> list[int]:
        """The legs that still depend on their name."""
        today, defaults = self.portfolio.date.toordinal(), self.portfolio.defaults
        return [
            row
            for row, leg in enumerate(self.legs)
            if leg.reference not in defaults and leg.pay[-1] > today
        ]

    @property
    def last_day(self) -> int:
        last = max(max(self.legs[row].pay[-1], self.legs[row].rebate_day) for row in self._open)
        return int(last) - self.portfolio.date.toordinal()

    @property
    def gross(self) -> float:
        legs = (self.legs[row] for row in self._open)
        return sum((abs(leg.notional) * self.portfolio.fx_rate(leg.currency) for leg in legs), 0.0)

    def values(self) -> Floats:
        values, book = np.zeros(len(self.legs)), self.portfolio
        for row in self._open:
            leg = self.legs[row]
            curves = book.discount_curve(leg.currency), book.hazard_curve(leg.reference)
            values[row] = book.fx_rate(leg.currency) * self.flows([row]).values(*curves).sum()
        return values

    def flows(self, rows: Sequence[int]) -> RiskyFlows:
        """Of some legs on one name."""
        today, recovery = self.portfolio.date.toordinal(), self._recovery(rows)
        hazard = self.portfolio.hazard_curve(self.legs[rows[0]].reference)
        parts = [self.legs[row].risky(today, recovery, hazard) for row in rows]
        return RiskyFlows.joined(parts)

    def payoffs(self, rows: Sequence[int], edges: Floats) -> Floats:
        """What their name's default pays, averaged over the spans between some times."""
        terms = self.portfolio.date.toordinal(), self._recovery(rows), edges * DAYS_PER_YEAR
        total: Floats = np.sum([self.legs[row].payoffs(*terms) for row in rows], axis=0)
        return total

    def by_name(
        self, world: "World", grid: "Grid"
    ) -> Iterator[tuple["Reference", dict[str, list[int]]]]:
        """Each living name on the paths, with the legs on it by currency."""
        from engine.contingent.credit.reference import Reference

        rows: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row in self._open:
            rows[self.legs[row].reference][self.legs[row].currency].append(row)
        for name in sorted(rows):
            yield Reference(world, grid, name, self.counterparty), rows[name]

    def add_to(self, sums: "Sums") -> None:
        from engine.contingent.credit.values import risky_values
        from engine.simulation.drivers import STATE, UNIT, Driver

        world, book = sums.world, self.portfolio
        # Names that share a shock move together, so their slopes add before they are squared.
        common: dict[str, Array] = {}
        for reference, by_currency in self.by_name(world, sums.grid):
            moves: dict[str, Array] = {}
            for currency, rows in by_currency.items():
                terms = reference, currency, self.flows(rows)
                if sums.branches:
                    sums.closed += risky_values(*terms, sums.days_on, sums.later).value
                if sums.only_closed:
                    continue
                now = risky_values(*terms, 0, world.market.states, looks=True)
                sums.value += now.value
                sums.lifetime += now.lifetime
                by_market = sums.sensitivity(
                    Driver.of(currency, book.currency, book.model, world.factors)
                )
                by_market[UNIT] += now.value.mean(axis=1)
                by_market[STATE] += now.slopes[:, 0]
                moving = (paths for paths in reference.shocks if paths.cir)
                for factor, paths in enumerate(moving, start=1):
                    totals, key = common if paths.shock.names[1:] else moves, paths.shock.key
                    totals[key] = totals.get(key, 0.0) + now.slopes[:, factor] * paths.volatility()
            sums.other_variance += sum(move * move for move in moves.values())
        sums.other_variance += sum(move * move for move in common.values())

    def weighted(
        self, world: "World", grid: "Grid", weights: Array, days_on: float, later: Array
    ) -> Floats:
        from engine.contingent.credit.values import risky_values

        totals = np.zeros((len(self.legs), weights.shape[1]))
        for reference, by_currency in self.by_name(world, grid):
            for currency, row in ((c, row) for c, rows in by_currency.items() for row in rows):
                value = risky_values(reference, currency, self.flows([row]), days_on, later).value
                totals[row] = world.backend.to_host((weights * value[:, None]).sum(axis=(0, 2, 3)))
        return totals / world.paths

    def _recovery(self, rows: Sequence[int]) -> float:
        return self.portfolio.market.credit[self.legs[rows[0]].reference].recovery
