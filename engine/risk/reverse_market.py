"""The market on each simulated path, in the terms in which it is quoted."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Floats
from engine.run import Run
from engine.shocks import shocks_of
from engine.simulation.drivers import STATE, UNIT, Driver, law
from engine.simulation.grid import AFTER, Grid
from engine.simulation.intensities import is_random, total_intensity
from engine.volatility import reach

ZERO_RATE_YEARS = 5.0
"""One factor drives each curve, so one zero rate tells where it is."""


def market_levels(run: Run, nodes: int) -> Iterator[tuple[str, Floats]]:
    """Each factor that the book is simulated on, with its level by [node, path]."""
    world, portfolio = run.world, run.portfolio
    grid, to_host = Grid(world.grid.steps_per_year, nodes), world.backend.to_host

    def state(driver: Driver, row: int) -> Floats:
        states = world.market.states[world.market.row[driver], row, :nodes]
        return to_host(states).astype(np.float64)

    def cash(currency: str) -> Floats:
        return to_host(world.cash(currency, grid))

    for driver in (source for source in world.sources if isinstance(source, Driver)):
        currency = driver.currency
        if driver.asset:
            asset = portfolio.market.assets[driver.asset]
            carried = asset.spot * np.exp(-asset.carry_yield * grid.times)[:, None]
            worth = portfolio.fx_rate(currency) * carried * state(driver, UNIT)
            yield f"asset:{driver.asset}", worth / cash(currency)
            continue
        curve, span = portfolio.discount_curve(currency), np.array(ZERO_RATE_YEARS)
        weight = reach(driver.mean_reversion, span)
        fixed = curve.integral(grid.times + span) - curve.integral(grid.times)
        fixed += weight**2 * law(driver, world.grid).state_variance[:nodes] / 2
        yield f"rate:{currency}", (fixed[:, None] + weight * state(driver, STATE)) / span
        if currency != portfolio.currency:
            yield f"fx:{currency}", cash(currency) / cash(portfolio.currency)
    yield from _spreads(run, grid)


def _spreads(run: Run, grid: Grid) -> Iterator[tuple[str, Floats]]:
    """Of the names whose intensity is random: the loss given default times that intensity."""
    world, portfolio = run.world, run.portfolio
    sets = [position.netting_set for own in run.clients.values() for position in own]
    names = {name for own in sets for name in own.references} - portfolio.defaults.keys()
    names |= {own.counterparty for own in sets if not own.defaulted_on}
    names.update(n for c in run.services.values() for n in c.names if n not in c.service.in_default)
    for name in (portfolio.bank, *sorted(names - {portfolio.bank})):
        shocks = shocks_of(name, portfolio)
        if any(map(is_random, shocks)):
            intensity = total_intensity([world.intensity(shock, grid) for shock in shocks])
            fixed = intensity.fixed[:, AFTER] / grid.lengths[:, AFTER]
            hazard = np.maximum(fixed[:, None] + world.backend.to_host(intensity.moving), 0.0)
            yield f"credit:{name}", world.loss_given_default(name) * hazard
