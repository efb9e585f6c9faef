"""Weighted sums of each deal's value over all paths, without valuing the deals on the paths.

A value is linear in its table's coefficients. So the weights are summed once against the powers of
the state, and each deal's own table is multiplied into those moments.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import CHUNK, kernel
from engine.contingent.family import Family
from engine.exposure.claims import Claims
from engine.exposure.tables import Table, tabulate
from engine.learning.products import chunks_of
from engine.simulation.drivers import STATE, UNIT
from engine.simulation.grid import Grid
from engine.simulation.jumps import Jump
from engine.simulation.world import World

_DEALS_AT_ONCE = 512


@kernel(block=1, sums=True)
def _moments(
    lo: int,
    hi: int,
    terms: Array,
    weights: Array,
    past: Array,
    states: Array,
    work: Array,
    powers: Array,
    lags: Array,
) -> None:
    for chunk in range(int(lo), int(hi)):
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        term = work[span]
        for node in range(terms.shape[0]):
            unit, x = states[UNIT, node, span], states[STATE, node, span]
            for row in range(weights.shape[1] if terms[node] else 0):
                weight = weights[node, row, span]
                for p in range(term.shape[0]):
                    term[p] = weight[p] * unit[p]
                for lag in range(min(lags.shape[3], node + 1)):
                    total, earlier = 0.0, past[STATE, node - lag, span]
                    for p in range(term.shape[0]):
                        total += term[p] * earlier[p]
                    lags[chunk, node, row, lag] = total
                for power in range(terms[node]):
                    total = 0.0
                    for p in range(term.shape[0]):
                        total += term[p]
                        term[p] *= x[p]
                    powers[chunk, node, row, power] = total


def _moments_of(
    world: World, table: Table, weights: Array, days_on: float
) -> tuple[Floats, Floats]:
    """[node, kind, side, power or lag], as means over the paths."""
    backend, xp, market = world.backend, world.backend.xp, world.market
    nodes, kinds, row = weights.shape[0], weights.shape[1], market.row[table.source]
    shape = chunks_of(world.paths), nodes, 2 * kinds
    sums = xp.zeros((*shape, table.coefficients.shape[3])), xp.zeros((*shape, table.lags.shape[3]))
    inputs = xp.asarray(table.terms), weights.reshape(nodes, 2 * kinds, -1)
    states = market.states[row], market.after(days_on)[row]
    backend.run(_moments, shape[0], *inputs, *states, xp.empty(world.paths), *sums)
    powers, lags = (backend.to_host(part.sum(axis=0)) / world.paths for part in sums)
    return powers.reshape(nodes, kinds, 2, -1), lags.reshape(nodes, kinds, 2, -1)


def weighted_values(
    world: World,
    claims: Sequence[Claims | Family[Any]],
    deals: int,
    grid: Grid,
    weights: Array,
    days_on: float,
    jump: Jump | None = None,
) -> Floats:
    """[deal, kind]: the mean over paths of Σ weights[node, kind, side, path] x the deal's value.

    The claims are unmerged. A `jump` comes just before the values are taken.
    """
    totals = np.zeros((deals, weights.shape[1]))
    for part in claims:
        if isinstance(part, Family):
            later = world.market.after(days_on)
            later = jump.applied(later, world.market.row, grid.nodes) if jump else later
            np.add.at(totals, part.deal, part.weighted(world, grid, weights, days_on, later))
            continue
        powers, lags = _moments_of(world, tabulate(part, grid, days_on), weights, days_on)
        owners, scale = np.unique(part.deal), jump.scale(part.source) if jump else 1.0
        powers, lags = scale * powers, scale * lags
        for first in range(0, len(owners), _DEALS_AT_ONCE):
            some = owners[first : first + _DEALS_AT_ONCE]
            table = tabulate(part.of_deals(some), grid, days_on, groups=len(some))
            for own, moments in ((table.coefficients[:, :, :2], powers), (table.lags, lags)):
                shared = min(own.shape[3], moments.shape[3])
                totals[some] += np.einsum("dnsp,nksp->dk", own[..., :shared], moments[..., :shared])
    return totals
