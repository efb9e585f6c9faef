"""One simulated world: the paths that every client, and the bank, are valued on."""

from collections.abc import Iterable
from functools import cached_property

from engine.arrays import Array
from engine.caching.cache import Cache
from engine.compute.backend import Backend
from engine.memory import KEPT_BRANCHES
from engine.portfolio import Portfolio
from engine.shocks import Shock, shocks_of
from engine.simulation.credit_factors import CreditFactors
from engine.simulation.draws import Draws
from engine.simulation.drivers import UNIT, Driver, MarketPaths, Source
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.intensities import Intensity, simulate_intensity, total_intensity
from engine.simulation.jumps import Jump


class World:
    def __init__(
        self,
        portfolio: Portfolio,
        backend: Backend,
        grid: Grid,
        factors: Factors,
        sources: Iterable[Source],
        cache: Cache | None = None,
        draws: Draws | None = None,
    ) -> None:
        model = portfolio.model
        self.portfolio, self.backend, self.grid, self.factors = portfolio, backend, grid, factors
        self.draws = draws or Draws(backend, model.seed, model.paths)
        self.paths, self.default_draws = model.paths, model.draws_per_path
        self.sources, self._cache = tuple(sources), cache
        self.credit = CreditFactors(model, self.draws, grid)
        self._common: dict[str, Intensity] = {}
        backend.busy_with(self)

    @cached_property
    def market(self) -> MarketPaths:
        def simulate() -> MarketPaths:
            return MarketPaths(self.draws, self.grid, self.factors, self.sources)

        if self._cache is None:
            return simulate()
        # Paths depend on no quote, so they outlive a move in the market and a change of date.
        pairs = tuple(pair for pair in self.portfolio.model.correlations if not pair.intensity)
        key = self.draws, self.grid, self.sources, pairs
        size = 8 * len(self.sources) * self.grid.nodes * self.paths * (1 + KEPT_BRANCHES)
        return self._cache.in_memory(key, simulate, size)

    def cash(self, currency: str, grid: Grid) -> Array:
        """[node, path]: a unit of a currency at each node, discounted and converted."""
        portfolio, market = self.portfolio, self.market
        driver = Driver.of(currency, portfolio.currency, portfolio.model, self.factors)
        curve = portfolio.discount_curve(currency)
        today = self.backend.xp.asarray(portfolio.fx_rate(currency) * curve.decay(grid.times))
        return today[:, None] * market.states[market.row[driver], UNIT, : grid.nodes]

    def intensity(self, shock: Shock, grid: Grid) -> Intensity:
        if len(shock.names) == 1:
            return simulate_intensity(shock, self.credit, grid)
        if shock.key not in self._common:
            self._common[shock.key] = simulate_intensity(shock, self.credit, self.grid)
        return self._common[shock.key].on(grid)

    @cached_property
    def bank_intensity(self) -> Intensity:
        shocks = shocks_of(self.portfolio.bank, self.portfolio)
        return total_intensity([self.intensity(shock, self.grid) for shock in shocks])

    def jump(self, client: str) -> Jump:
        return Jump((self.portfolio.model.jumps_at_default or {}).get(client, {}))

    def loss_given_default(self, name: str) -> float:
        return 1 - self.portfolio.market.credit[name].recovery
