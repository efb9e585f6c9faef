"""A netting set made ready for simulation: its merged claims, and how long they last."""

from dataclasses import dataclass

import numpy as np

from engine.clean import present_values
from engine.exposure.claims import Claims, claims_of
from engine.flows import outstanding_flows
from engine.portfolio import NettingSet, Portfolio
from engine.simulation.drivers import Driver, Level, Source
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR


@dataclass(frozen=True)
class Position:
    netting_set: NettingSet
    clean_value: float
    claims: list[Claims]
    last_day: int
    """Of its last flow, or of its close-out, from today."""
    grid: Grid
    sources: frozenset[Source]
    """All that its paths are read from."""

    @classmethod
    def of(cls, netting_set: NettingSet, portfolio: Portfolio, factors: Factors) -> "Position":
        flows = outstanding_flows(netting_set, portfolio)
        value = float(present_values(flows, len(netting_set.deals), portfolio).sum())
        claims = claims_of(flows, portfolio, factors)
        if netting_set.defaulted_on is None:
            last_day = max((part.last_day for part in claims), default=0)
        else:
            elapsed = (portfolio.date - netting_set.defaulted_on).days
            last_day = max(netting_set.margin_period_days - elapsed, 0)
        sources = {part.source for part in claims}
        sources |= {s.asset for s in sources if isinstance(s, Level)}
        for currency in (portfolio.currency, *netting_set.margin_currencies()) if claims else ():
            sources.add(Driver.of(currency, portfolio.currency, portfolio.model, factors))
        grid = Grid.through(last_day, portfolio.model.steps_per_year)
        return cls(netting_set, value, claims, last_day, grid, frozenset(sources))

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
