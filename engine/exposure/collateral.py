"""A netting set's exposure along the paths, net of its margin."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.exposure.position import Position
from engine.exposure.tables import tabulate
from engine.exposure.values import values_after, values_and_outlook
from engine.simulation.drivers import UNIT
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR


@dataclass(frozen=True)
class Exposure:
    """Each is [node, side, path], discounted. Those that are equal are one array."""

    value: Array
    need: Array
    """What must be funded: the value less variation margin."""
    claim: Array
    """On the client, were it to default: the value at close-out less all the margin held."""
    cover: Array
    """The same, were the bank to default; it owes the part below zero."""
    posted: Array
    """The initial margin that bears the bank's spread; a single node of zeros if there is none."""
    outlook: Array


def balance_on_paths(world: World, position: Position, balances: Mapping[str, float]) -> Array:
    """Margin that stays as it is, in its own currencies, until the set's last flow."""
    portfolio, grid, xp = world.portfolio, position.grid, world.backend.xp
    held = grid.share_before(position.last_day / DAYS_PER_YEAR)
    total = xp.zeros((grid.nodes, 2, world.paths))
    for currency, amount in sorted(balances.items()):
        if amount:
            curve = portfolio.market.curves[currency].forwards(portfolio.date)
            today = amount * portfolio.fx_rate(currency) * curve.decay(grid.times)[:, None] * held
            units = world.market.states[world.market.row[position.margin_drivers[currency]], UNIT]
            total += xp.asarray(today[:, :, None]) * units[: grid.nodes, None]
    return total


def exposure_of(world: World, position: Position) -> Exposure:
    grid, days = position.grid, position.netting_set.margin_period_days
    value, outlook = values_and_outlook(world, [tabulate(c, grid) for c in position.claims])
    closed = value
    if days:
        closed = values_after(world, [tabulate(c, grid, days) for c in position.claims], days)
    if not position.margin_drivers:
        nothing = world.backend.xp.zeros((1, 2, world.paths), np.float64)
        return Exposure(value, value, closed, closed, nothing, outlook)
    variation, posted, received = (
        balance_on_paths(world, position, held) for held in position.netting_set.margin.balances()
    )
    net = closed - variation
    return Exposure(value, value - variation, net - received, net + posted, posted, outlook)
