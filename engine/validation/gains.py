"""A netting set's clean value on the paths, plus the flows that it has paid: a martingale.

The flows are taken at today's value, from the closed forms that the books use. So the paths are
held to prices that no simulation has touched.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.clean import present_values
from engine.contingent.credit.swaps import DefaultSwaps
from engine.contingent.credit.values import risky_values
from engine.contingent.family import Family
from engine.contingent.rates.caps import Caps
from engine.contingent.sums import Sums
from engine.exposure.position import Position
from engine.exposure.tables import tabulate
from engine.exposure.values import values_after
from engine.flows import outstanding_flows
from engine.products.legs import OptionLeg
from engine.simulation.grid import AFTER, Grid
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR


def gains_of(world: World, position: Position) -> Array:
    """[node, path], on the world's grid. It stays as it is once the set has run off."""
    grid, xp = position.grid, world.backend.xp
    gains = xp.zeros((grid.nodes, world.paths))
    if position.claims:
        gains += values_after(world, [tabulate(c, grid) for c in position.claims], 0)[:, AFTER]
        gains += xp.asarray(_linear_paid(world, position))[:, None]
    for family in position.contingent:
        if isinstance(family, Caps):
            gains += _caps(world, grid, family)
        elif isinstance(family, DefaultSwaps):
            gains += _default_swaps(world, grid, family)
        else:
            gains += _options(world, grid, family)
    return _held(world, gains, world.grid.nodes)


def _held(world: World, values: Array, nodes: int) -> Array:
    return values[world.backend.xp.minimum(world.backend.xp.arange(nodes), len(values) - 1)]


def _paid(grid: Grid, years: Floats, worth: Floats) -> Floats:
    """[node]: of flows at some times, on average over the half step after each node."""
    begin, length = grid.edges[:, 1, None], grid.lengths[:, AFTER, None]
    paid: Floats = (np.clip(1 - (years - begin) / length, 0, 1) * worth).sum(axis=1)
    return paid


def _linear_paid(world: World, position: Position) -> Floats:
    flows = outstanding_flows(position.netting_set, world.portfolio)
    # With each flow's day in place of its deal, the values come by day.
    dated = [
        replace(
            part,
            known=part.known._replace(deal=part.known.pay),
            coupons=part.coupons._replace(deal=part.coupons.end),
            levels={name: own._replace(deal=own.end) for name, own in part.levels.items()},
        )
        for part in flows.by_currency
    ]
    days = 1 + max(int(rows.deal.max(initial=0)) for p in dated for rows in (p.known, p.coupons))
    worth = present_values(replace(flows, by_currency=dated, contingent=[]), days, world.portfolio)
    return _paid(position.grid, np.flatnonzero(worth) / DAYS_PER_YEAR, worth[worth != 0])


def _caps(world: World, grid: Grid, caps: Caps) -> Array:
    gains = Sums.of([caps], world, grid, 0).value[:, AFTER]
    for leg, currency in caps.open_legs().items():
        periods = caps.decisions(currency, np.array([leg]))
        paid = _paid(grid, periods.ends, periods.sign * periods.european_values())
        gains += world.backend.xp.asarray(paid)[:, None]
    return gains


def _default_swaps(world: World, grid: Grid, swaps: DefaultSwaps) -> Array:
    """The paths are those on which the client and the bank live, so they are weighted by that."""
    xp, book = world.backend.xp, world.portfolio
    gains, living = xp.zeros((grid.nodes, world.paths)), {swaps.counterparty, book.bank}
    # The run-off of protection is not linear within a cell, so it is averaged over points in it.
    within = (np.arange(256) + 0.5) / 256
    for reference, by_currency in swaps.by_name(world, grid):
        hazards = xp.zeros((grid.nodes, 2, world.paths))
        for paths in reference.shocks:
            if not living.isdisjoint(paths.shock.names):
                hazards += paths.hazard_in_cells()
        survival = xp.exp(hazards[:, AFTER] - xp.cumsum(hazards.sum(axis=1), axis=0))
        for currency, rows in by_currency.items():
            flows = swaps.flows(rows)
            value = risky_values(reference, currency, flows, 0, world.market.states).value
            curves = book.discount_curve(currency), book.hazard_curve(reference.name)
            worth = book.fx_rate(currency) * flows.values(*curves)
            days = flows.begin[:, None] + (flows.end - flows.begin)[:, None] * within
            spread = np.repeat(worth / len(within), len(within))
            paid = _paid(grid, days.ravel() / DAYS_PER_YEAR, spread)
            gains += survival * value[:, AFTER] + xp.asarray(paid)[:, None]
    return gains


def _options(world: World, grid: Grid, family: Family[Any]) -> Array:
    """What an option pays depends on the path, so it is stopped before it can pay anything."""
    today, gains = world.portfolio.date.toordinal(), world.backend.xp.zeros((grid.nodes, 1))
    by_nodes = defaultdict(list)
    for deal, leg in zip(family.deal.tolist(), family.legs, strict=True):
        years = (_first_payment(leg, today) - today) / DAYS_PER_YEAR
        by_nodes[int(np.searchsorted(grid.edges[:, 2], years, side="right"))].append((deal, leg))
    for nodes, legs in by_nodes.items():
        alike = type(family)(legs, family.fixings, family.paid_until)
        if nodes < 2 or not alike.gross:
            gains = gains + float(alike.values().sum())
        else:
            value = Sums.of([alike], world, Grid(grid.steps_per_year, nodes), 0).value
            gains = gains + _held(world, value[:, AFTER], grid.nodes)
    return gains


def _first_payment(option: OptionLeg, today: int) -> int:
    day = int(option.exercises[option.exercises >= today][0])
    if option.cash_currency:
        return option.cash_day(day)
    return min(int(leg.pay.min()) for leg in option.underlying(day) if len(leg.pay))
