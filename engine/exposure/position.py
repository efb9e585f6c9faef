"""A netting set made ready for simulation: its merged claims, and how long they last."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from engine.clean import present_values
from engine.contingent.family import Family
from engine.exposure.claims import AMOUNT, Claims, claims_of
from engine.flows import Flows, outstanding_flows
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.simulation.drivers import Driver, Level, Source
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.jumps import Jump
from engine.terms import DAYS_PER_YEAR


class Outline(NamedTuple):
    """What planning a run needs to know of a set. It can be cached, and spares its schedules."""

    clean_value: float
    last_day: int
    """Of its last flow, or of its close-out, from today."""
    gross: float
    """The sum of its claims' sizes; zero if it has none."""
    is_linear: bool


class Position:
    def __init__(
        self,
        netting_set: NettingSet,
        portfolio: Portfolio,
        factors: Factors,
        outline: Outline | None = None,
    ) -> None:
        self.netting_set, self._portfolio, self._factors = netting_set, portfolio, factors
        self.outline = outline or self._outlined()
        self.clean_value, self.last_day, self.gross, self.is_linear = self.outline
        self.grid = Grid.through(self.last_day, portfolio.model.steps_per_year)

    def _outlined(self) -> Outline:
        netting_set, portfolio = self.netting_set, self._portfolio
        flows = outstanding_flows(netting_set, portfolio)
        self._parts = self._parts_of(flows)
        if netting_set.defaulted_on is None:
            last_day = max((part.last_day for kind in self._parts for part in kind), default=0)
        else:
            elapsed = (portfolio.date - netting_set.defaulted_on).days
            last_day = max(netting_set.margin_period_days - elapsed, 0)
        value = float(present_values(flows, len(netting_set.deals), portfolio).sum())
        gross = sum((float(np.abs(part.rows[:, AMOUNT]).sum()) for part in self.claims), 0.0)
        gross += sum(part.gross for part in self.contingent)
        return Outline(value, last_day, gross, not self.contingent)

    def _parts_of(self, flows: Flows) -> tuple[list[Claims], list[Family[Any]]]:
        return claims_of(flows, self._portfolio, self._factors), flows.contingent

    @cached_property
    def _parts(self) -> tuple[list[Claims], list[Family[Any]]]:
        return self._parts_of(outstanding_flows(self.netting_set, self._portfolio))

    @property
    def claims(self) -> list[Claims]:
        """Those that are linear."""
        return self._parts[0]

    @property
    def contingent(self) -> list[Family[Any]]:
        return self._parts[1]

    def feels(self, jump: Jump) -> bool:
        """Whether a jump moves any of its deals or its margin."""
        sources = sources_of([self], self._portfolio, self._factors) if jump else []
        return any(jump.scale(source) != 1 for source in sources)

    @property
    def stakes(self) -> int:
        """At most so many pairs of a reference name and a currency are in its default swaps."""
        netting_set = self.netting_set
        deals = netting_set.representative_deals if netting_set.references else ()
        return sum(len(deal.product.references()) for deal in deals)

    @property
    def in_close_out(self) -> bool:
        return self.netting_set.defaulted_on is not None

    @property
    def days_at_risk(self) -> float:
        csa, days = self.netting_set.csa, self.netting_set.margin_period_days
        return csa.days_at_risk(days) if csa else days

    @property
    def open_until(self) -> float:
        """The end of the cell that holds its last flow, in years."""
        edges = self.grid.edges[:, 1:].ravel()
        return float(edges[np.searchsorted(edges, self.last_day / DAYS_PER_YEAR - 1e-9)])


def sources_of(
    positions: Iterable[Position],
    portfolio: Portfolio,
    factors: Factors,
    others: Iterable[Deal] = (),
) -> list[Source]:
    """All that the paths of some positions, and of some other deals, are read from."""
    currencies, assets, deals = set(), set(), list(others)
    for position in positions:
        if position.gross:
            currencies |= {portfolio.currency, *position.netting_set.margin_currencies()}
            deals += position.netting_set.representative_deals
    for deal in deals:
        currencies |= {portfolio.currency, *deal.product.currencies().values()}
        assets |= set(deal.product.assets().values())

    def driver(currency: str, asset: str | None = None) -> Driver:
        return Driver.of(currency, portfolio.currency, portfolio.model, factors, asset)

    sources: set[Source] = set(map(driver, currencies))
    for name in assets:
        currency = portfolio.market.assets[name].currency
        asset, cash = driver(currency, name), driver(currency)
        sources |= {asset, cash, Level(asset, cash)}
    return sorted(sources, key=repr)
