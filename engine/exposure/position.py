"""A netting set made ready for simulation: its merged claims, and how long they last."""

from dataclasses import dataclass

from engine.clean import present_values
from engine.exposure.claims import Claims, claims_of
from engine.flows import outstanding_flows
from engine.portfolio import NettingSet, Portfolio
from engine.simulation.drivers import Driver
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid


@dataclass(frozen=True)
class Position:
    netting_set: NettingSet
    clean_value: float
    claims: list[Claims]
    last_day: int
    """Of its last flow, or of its close-out, from today."""
    grid: Grid
    margin_drivers: dict[str, Driver]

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
        margin = {
            currency: Driver.of(currency, portfolio.currency, portfolio.model, factors)
            for currency in sorted(netting_set.margin.currencies() if claims else ())
        }
        grid = Grid.through(last_day, portfolio.model.steps_per_year)
        return cls(netting_set, value, claims, last_day, grid, margin)

    @property
    def in_close_out(self) -> bool:
        return self.netting_set.defaulted_on is not None

    @property
    def drivers(self) -> set[Driver]:
        return {part.driver for part in self.claims} | set(self.margin_drivers.values())
