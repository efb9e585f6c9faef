"""A netting set's clean value on every path, from its tables."""

import math
from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.compute.kernel import kernel, shared
from engine.exposure.tables import FORWARD, SLOPE, Table
from engine.simulation.drivers import STATE, UNIT
from engine.simulation.factors import Factors
from engine.simulation.world import World

LIFETIME, VOLATILITY = 0, 1
"""The outlook's rows: the value summed over the years to come, and its volatility over a year."""


@shared
def _horner(lo: int, hi: int, c: Array, terms: int, x: Array, out: Array) -> None:
    c0, c1, c2, c3 = c[terms - 4], c[terms - 3], c[terms - 2], c[terms - 1]
    for p in range(lo, hi):
        v = float(x[p])
        out[p] = ((c3 * v + c2) * v + c1) * v + c0
    for k in range(terms - 8, -1, -4):
        c0, c1, c2, c3 = c[k], c[k + 1], c[k + 2], c[k + 3]
        for p in range(lo, hi):
            v = float(x[p])
            out[p] = (((out[p] * v + c3) * v + c2) * v + c1) * v + c0


@shared
def _add_lags(lo: int, hi: int, weights: Array, node: int, past: Array, out: Array) -> None:
    for lag in range(weights.shape[0]):
        weight = weights[lag]
        if weight != 0.0:
            earlier = past[node - lag]
            for p in range(lo, hi):
                out[p] += weight * earlier[p]


@kernel()
def _evaluate(
    lo: int,
    hi: int,
    rows: Array,
    terms: Array,
    coefficients: Array,
    lags: Array,
    pairs: Array,
    covariances: Array,
    past: Array,
    states: Array,
    work: Array,
    values: Array,
    outlook: Array,
) -> None:
    legs, early, late = rows.shape[0], work[-2], work[-1]
    for node in range(values.shape[0]):
        before, after, wanted = values[node, 0], values[node, 1], node < outlook.shape[0]
        for p in range(lo, hi):
            before[p], after[p] = 0.0, 0.0
        if wanted:
            for p in range(lo, hi):
                outlook[node, LIFETIME, p], outlook[node, VOLATILITY, p] = 0.0, 0.0
        for leg in range(legs):
            count, c = terms[leg, node], coefficients[leg, node]
            if count == 0:
                continue
            unit, x = states[rows[leg], UNIT, node], states[rows[leg], STATE, node]
            for side, row in enumerate((early, late)):
                _horner(lo, hi, c[side], count, x, row)
                _add_lags(lo, hi, lags[leg, node, side], node, past[rows[leg], STATE], row)
            level, slope = work[2 * leg], work[2 * leg + 1]
            for p in range(lo, hi):
                before[p] += unit[p] * early[p]
                after[p] += unit[p] * late[p]
                level[p] = 0.5 * unit[p] * (early[p] + late[p])
            if wanted:
                _horner(lo, hi, c[FORWARD], count, x, early)
                _horner(lo, hi, c[SLOPE], count, x, late)
                lifetime = outlook[node, LIFETIME]
                for p in range(lo, hi):
                    lifetime[p] += unit[p] * early[p]
                    slope[p] = unit[p] * late[p]
        if wanted:
            _volatility(lo, hi, node, terms, pairs, covariances, work, outlook[node, VOLATILITY])


@shared
def _volatility(
    lo: int,
    hi: int,
    node: int,
    terms: Array,
    pairs: Array,
    covariances: Array,
    loadings: Array,
    out: Array,
) -> None:
    for k in range(pairs.shape[0]):
        i, j, covariance = pairs[k, 0], pairs[k, 1], covariances[k]
        if terms[i // 2, node] > 0 and terms[j // 2, node] > 0:
            first, second = loadings[i], loadings[j]
            for p in range(lo, hi):
                out[p] += covariance * first[p] * second[p]
    for p in range(lo, hi):
        out[p] = math.sqrt(max(out[p], 0.0))


def _covariances(tables: Sequence[Table], factors: Factors) -> tuple[Ints, Floats]:
    """The pairs among the legs' units and states that move together, counted once."""
    loadings = [part for table in tables for part in table.source.loadings()]
    pairs, covariances = [], []
    for i, first in enumerate(loadings):
        for j, second in enumerate(loadings[: i + 1]):
            if covariance := factors.covariance(first, second):
                pairs.append((i, j))
                covariances.append(covariance * (1 if i == j else 2))
    return np.array(pairs, np.int64).reshape(-1, 2), np.array(covariances, np.float64)


def _stacked(arrays: Sequence[Floats]) -> Floats:
    out = np.zeros((len(arrays), *arrays[0].shape[:-1], max(a.shape[-1] for a in arrays)))
    for slot, array in zip(out, arrays, strict=True):
        slot[..., : array.shape[-1]] = array
    return out


def _run(world: World, tables: Sequence[Table], days_on: float, looks: bool) -> tuple[Array, Array]:
    xp, market, nodes = world.backend.xp, world.market, len(tables[0].terms)
    inputs = (
        np.array([market.row[table.source] for table in tables], np.int64),
        np.stack([table.terms for table in tables]),
        _stacked([table.coefficients[0] for table in tables]),
        _stacked([table.lags[0] for table in tables]),
        *_covariances(tables if looks else (), world.factors),
    )
    work = xp.empty((2 * len(tables) + 2, world.paths))
    out = xp.empty((nodes, 2, world.paths)), xp.empty((nodes * looks, 2, world.paths))
    states = market.states, market.after(days_on)
    world.backend.run(_evaluate, world.paths, *map(xp.asarray, inputs), *states, work, *out)
    return out


def values_and_outlook(world: World, tables: Sequence[Table]) -> tuple[Array, Array]:
    """[node, side, path] and [node, LIFETIME or VOLATILITY, path], discounted."""
    return _run(world, tables, 0, looks=True)


def values_after(world: World, tables: Sequence[Table], days_on: float) -> Array:
    """[node, side, path]: the value with its unpaid flows, a margin period after each node."""
    return _run(world, tables, days_on, looks=False)[0]
