"""The value of risky flows on the paths, given that their name is alive.

The log of each flow's value is linear in the rate's state and in the name's CIR intensities.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel
from engine.compute.maths import exp
from engine.contingent.credit.reference import Reference
from engine.model import reach
from engine.products.protection import RiskyFlows
from engine.simulation.drivers import STATE, UNIT, Driver, law
from engine.simulation.grid import AFTER
from engine.terms import DAYS_PER_YEAR


@dataclass(frozen=True)
class RiskyValues:
    """Discounted, in the book's currency, and zero where the name is dead."""

    value: Array
    """[node, side, path]"""
    lifetime: Array
    """[node, path]. This and the slopes are empty unless asked for."""
    slopes: Array
    """[node, factor, path]: by the rate's state, and then by each intensity that moves."""


@kernel()
def _sum_flows(
    lo: int, hi: int, work: Array, weights: Array, loads: Array, states: Array, out: Array
) -> None:
    span, paths, growth = slice(int(lo), int(hi)), int(hi - lo), work[0]
    for node in range(weights.shape[0]):
        for flow in range(weights.shape[1]):
            weight = weights[node, flow]
            if weight[0] == 0.0 and weight[1] == 0.0:
                continue
            for p in range(paths):
                growth[p] = 0.0
            for factor in range(loads.shape[2]):
                load, state = loads[node, flow, factor], states[factor, node, span]
                for p in range(paths):
                    growth[p] -= load * state[p]
            for p in range(paths):
                growth[p] = exp(growth[p])
            for view in range(weight.shape[0]):
                amount, total = weight[view], out[node, view, span]
                for p in range(paths):
                    total[p] += amount * growth[p]


def _outstanding(flows: RiskyFlows, edges: Floats, days_on: float) -> Floats:
    """[node, side, flow]: the mean share of each flow that is still to come in each cell.

    On a branch the name has lived through the margin period: that much protection has run off,
    while the coupons stay unpaid.
    """
    length = flows.end - flows.begin
    days = DAYS_PER_YEAR * edges[:, :, None] + days_on * (length > 0)
    days[0, 0] -= 1e-3  # Today's first cell has no length.
    within = np.clip(days - flows.begin, 0, length)
    area = np.minimum(days, flows.begin) + within - within**2 / (2 * np.maximum(length, 1))
    shares: Floats = np.diff(area, axis=1) / np.diff(days, axis=1)
    return shares


def risky_values(
    reference: Reference,
    currency: str,
    flows: RiskyFlows,
    days_on: float,
    states: Array,
    looks: bool = False,
) -> RiskyValues:
    """Some days after each node, where the market's states are those given."""
    world, grid, xp = reference.world, reference.grid, reference.world.backend.xp
    book = world.portfolio
    driver = Driver.of(currency, book.currency, book.model, world.factors)
    own = states[world.market.row[driver], :, : grid.nodes]
    days, place = np.unique(np.stack([flows.pay, flows.lives]), axis=1, return_inverse=True)
    pay, lives = days / DAYS_PER_YEAR
    now = grid.times[:, None] + days_on / DAYS_PER_YEAR

    amounts = np.zeros((len(pay), grid.nodes, 2))
    owed = _outstanding(flows, grid.edges, days_on) * flows.amount
    np.add.at(amounts, place.ravel(), owed.transpose(2, 0, 1))
    held = amounts.any(axis=2).T  # A flow long gone must not be carried back, lest it overflow.
    pay, lives = np.where(held, pay, now), np.where(held, lives, now)
    by_rate = reach(driver.mean_reversion, pay - now)
    variance = law(driver, grid, days_on).state_variance[:, None]
    fall = book.discount_curve(currency).integral(pay) + by_rate**2 * variance / 2
    loads, factors = [by_rate], [own[STATE].astype(np.float64)]
    for shock in reference.shocks:
        fixed, load = shock.survival(now, lives)
        fall = fall + fixed
        if shock.cir:
            loads.append(load)
            factors.append(shock.moved(days_on))
    sides = amounts.transpose(2, 1, 0) * (book.fx_rate(currency) * np.exp(-fall))
    views = [*sides]
    if looks:
        views += [sides[AFTER] * (pay - now), *(-load * sides.mean(axis=0) for load in loads)]

    out = xp.zeros((grid.nodes, len(views), world.paths))
    tables = xp.asarray(np.stack(views, axis=-1)), xp.asarray(np.stack(loads, axis=-1))
    world.backend.run(_sum_flows, world.paths, *tables, xp.stack(factors), out, work=1)
    out *= (own[UNIT] * reference.alive)[:, None]
    return RiskyValues(out[:, :2], out[:, 2] if looks else out[:0, 0], out[:, 3:])
