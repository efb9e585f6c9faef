"""A netting set's clean value on every path, from its tables."""

import math
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.compute.kernel import kernel, shared
from engine.contingent.sums import Sums
from engine.exposure.position import Position
from engine.exposure.tables import FORWARD, SLOPE, Table, tabulate
from engine.simulation.drivers import STATE, UNIT, Driver
from engine.simulation.factors import Factors
from engine.simulation.grid import AFTER, BEFORE, Grid
from engine.simulation.jumps import Jump
from engine.simulation.world import World

LIFETIME, VOLATILITY = 0, 1
"""The outlook's rows: the value summed over the years to come, and its volatility over a year."""


@shared
def horner(c: Array, terms: int, x: Array, out: Array) -> None:
    c0, c1, c2, c3 = c[terms - 4], c[terms - 3], c[terms - 2], c[terms - 1]
    for p in range(x.shape[0]):
        v = x[p]
        out[p] = ((c3 * v + c2) * v + c1) * v + c0
    for k in range(terms - 8, -1, -4):
        c0, c1, c2, c3 = c[k], c[k + 1], c[k + 2], c[k + 3]
        for p in range(x.shape[0]):
            v = x[p]
            out[p] = (((out[p] * v + c3) * v + c2) * v + c1) * v + c0


@shared
def add_lags(
    weights: Array, node: int, past: Array, span: slice, early: Array, late: Array
) -> None:
    for lag in range(weights.shape[1]):
        before, after = weights[BEFORE, lag], weights[AFTER, lag]
        if before != 0.0 or after != 0.0:
            earlier = past[node - lag, span]
            for p in range(earlier.shape[0]):
                early[p] += before * earlier[p]
                late[p] += after * earlier[p]


@shared
def _volatility(
    node: int, terms: Array, pairs: Array, covariances: Array, loadings: Array, out: Array
) -> None:
    for k in range(pairs.shape[0]):
        i, j, covariance = pairs[k, 0], pairs[k, 1], covariances[node, k]
        if terms[i // 2, node] > 0 and terms[j // 2, node] > 0:
            first, second = loadings[i], loadings[j]
            for p in range(out.shape[0]):
                out[p] += covariance * first[p] * second[p]
    for p in range(out.shape[0]):
        out[p] = math.sqrt(max(out[p], 0.0))


@kernel()
def _evaluate(
    lo: int,
    hi: int,
    work: Array,
    rows: Array,
    terms: Array,
    coefficients: Array,
    lags: Array,
    pairs: Array,
    covariances: Array,
    past: Array,
    states: Array,
    added: Array,
    values: Array,
    outlook: Array,
    slopes: Array,
) -> None:
    span, paths, loadings = slice(int(lo), int(hi)), int(hi - lo), work[3:]
    x, early, late = work[0, :paths], work[1], work[2]
    for node in range(values.shape[0]):
        before, after = values[node, BEFORE, span], values[node, AFTER, span]
        looks = node < outlook.shape[0]
        for p in range(paths):
            before[p], after[p] = 0.0, 0.0
        for p in range(lo, hi if looks else lo):
            outlook[node, LIFETIME, p], outlook[node, VOLATILITY, p] = 0.0, 0.0
        for leg in range(rows.shape[0]):
            count, c = terms[leg, node], coefficients[leg, node]
            if count == 0:
                continue
            unit, state = states[rows[leg], UNIT, node, span], states[rows[leg], STATE, node, span]
            for p in range(paths):
                x[p] = state[p]
            horner(c[BEFORE], count, x, early)
            horner(c[AFTER], count, x, late)
            add_lags(lags[leg, node], node, past[rows[leg], STATE], span, early, late)
            level, slope = loadings[2 * leg], loadings[2 * leg + 1]
            for p in range(paths):
                before[p] += unit[p] * early[p]
                after[p] += unit[p] * late[p]
                level[p] = 0.5 * (early[p] + late[p]) * unit[p]
            if looks:
                horner(c[FORWARD], count, x, early)
                horner(c[SLOPE], count, x, late)
                lifetime = outlook[node, LIFETIME, span]
                for p in range(paths):
                    lifetime[p] += unit[p] * early[p]
                    slope[p] = unit[p] * late[p]
        if looks:
            for k in range(added.shape[0]):
                loading, more = (
                    loadings[2 * rows.shape[0] - added.shape[0] + k],
                    added[k, node, span],
                )
                for p in range(paths):
                    loading[p] += more[p]
            _volatility(node, terms, pairs, covariances, loadings, outlook[node, VOLATILITY, span])
            for k in range(slopes.shape[0]):
                kept, held = slopes[k, node, span], terms[k // 2, node] > 0
                for p in range(paths):
                    kept[p] = loadings[k, p] if held else 0.0


def _covariances(tables: Sequence[Table], factors: Factors, times: Floats) -> tuple[Ints, Floats]:
    """The pairs among the legs' units and states that move together, once; then [node, pair]."""
    loadings = [part for table in tables for part in table.source.loadings(times)]
    pairs, columns = [], []
    for i, first in enumerate(loadings):
        for j, second in enumerate(loadings[: i + 1]):
            linked = [(a, b, r) for a in first for b in second if (r := factors.correlation(a, b))]
            if linked:
                covariance = sum(first[a] * second[b] * rho for a, b, rho in linked)
                pairs.append((i, j))
                columns.append(covariance * (1 if i == j else 2))
    covariances = np.empty((len(times), len(pairs)))
    for pair, column in enumerate(columns):
        covariances[:, pair] = column
    return np.array(pairs, np.int64).reshape(-1, 2), covariances


def _stacked(arrays: Sequence[Floats]) -> Floats:
    out = np.zeros((len(arrays), *arrays[0].shape[:-1], max(a.shape[-1] for a in arrays)))
    for slot, array in zip(out, arrays, strict=True):
        slot[..., : array.shape[-1]] = array
    return out


def _run(
    world: World,
    tables: Sequence[Table],
    days_on: float,
    looks: bool,
    added: Sequence[Array] = (),
    slopes: Array = None,
) -> tuple[Array, Array]:
    """`added` holds the sensitivities of contingent claims to the sources of the last tables.

    `slopes` takes those of all the tables, [2 x table + UNIT or STATE, node, path].
    """
    xp, market, nodes = world.backend.xp, world.market, len(tables[0].terms)
    inputs = (
        np.array([market.row[table.source] for table in tables], np.int64),
        np.stack([table.terms for table in tables]),
        _stacked([table.coefficients[0] for table in tables]),
        _stacked([table.lags[0] for table in tables]),
        *_covariances(tables if looks else (), world.factors, world.grid.times[:nodes]),
    )
    out = xp.empty((nodes, 2, world.paths)), xp.empty((nodes * looks, 2, world.paths))
    none = xp.empty((0, 1, 1), np.float32)
    states = market.states, market.after(days_on), xp.concatenate(added) if added else none
    arrays = *map(xp.asarray, inputs), *states, *out, none if slopes is None else slopes
    world.backend.run(_evaluate, world.paths, *arrays, work=3 + 2 * len(tables))
    return out


def values_of(world: World, position: Position) -> tuple[Array, Array, Array]:
    """The value and the same after the margin period, [node, side, path]; then the outlook.

    That is [node, LIFETIME or VOLATILITY, path]. All are discounted.
    """
    grid, days, xp = position.grid, position.days_at_risk, world.backend.xp
    tables = [tabulate(claims, grid) for claims in position.claims]
    later = [tabulate(claims, grid, days) for claims in position.claims if days]
    if not position.contingent:
        value, outlook = _run(world, tables, 0, looks=True)
        return value, values_after(world, later, days) if days else value, outlook

    sums, book = Sums.of(position.contingent, world, grid, days), world.portfolio
    if not tables:
        sums.sensitivity(Driver.of(book.currency, book.currency, book.model, world.factors))
    tables += [_blank(driver, grid.nodes) for driver in sums.sensitivities]
    value, outlook = _run(world, tables, 0, looks=True, added=list(sums.sensitivities.values()))
    value += sums.value
    outlook[:, LIFETIME] += sums.lifetime
    outlook[:, VOLATILITY] = xp.sqrt(outlook[:, VOLATILITY] ** 2 + sums.other_variance)
    if later:
        sums.closed += values_after(world, later, days)
    return value, sums.closed if days else value, outlook


def slopes_of(world: World, tables: Sequence[Table], sums: Sums) -> tuple[dict[str, Array], Array]:
    """By market factor, [node, path]: what a year's deviation of it adds to the value.

    Then the volatility that they make together.
    """
    tables = [*tables, *(_blank(driver, sums.grid.nodes) for driver in sums.sensitivities)]
    _, volatility, slopes = values_with_slopes(world, tables, list(sums.sensitivities.values()))
    return by_factor(world, tables, slopes, sums.grid), volatility


def values_with_slopes(
    world: World, tables: Sequence[Table], added: Sequence[Array] = ()
) -> tuple[Array, Array, Array]:
    """The value, its volatility, and its slopes by each table's unit and state."""
    shape = 2 * len(tables), len(tables[0].terms), world.paths
    slopes = world.backend.xp.empty(shape, np.float32)
    value, outlook = _run(world, tables, 0, True, added, slopes)
    return value, outlook[:, VOLATILITY], slopes


def by_factor(world: World, tables: Sequence[Table], slopes: Array, grid: Grid) -> dict[str, Array]:
    loadings = (part for table in tables for part in table.source.loadings(grid.times))
    xp, totals = world.backend.xp, dict[str, Array]()
    for slope, loading in zip(slopes, loadings, strict=True):
        for name, size in loading.items():
            totals[name] = totals.get(name, 0.0) + slope * xp.asarray(size).reshape(-1, 1)
    return totals


def values_after_jump(world: World, position: Position, jump: Jump) -> Array:
    """[node, side, path]: the value after the margin period, had the market jumped at its start."""
    grid, days, market = position.grid, position.days_at_risk, world.market
    tables = [tabulate(c, grid, days).times(jump.scale(c.source)) for c in position.claims]
    closed = values_after(world, tables, days) if tables else 0.0
    if position.contingent:
        later = jump.applied(market.after(days), market.row, grid.nodes)
        closed = closed + Sums.of(position.contingent, world, grid, days, later).closed
    return closed


def _blank(driver: Driver, nodes: int) -> Table:
    """Of no value. It gives a driver its place in the volatility."""
    return Table(driver, np.full(nodes, 4), np.zeros((1, nodes, 4, 4)), np.zeros((1, nodes, 2, 1)))


def values_after(world: World, tables: Sequence[Table], days_on: float) -> Array:
    """[node, side, path]: the value with its unpaid flows, a margin period after each node."""
    return _run(world, tables, days_on, looks=False)[0]
