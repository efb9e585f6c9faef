"""A netting set's reserve, and its loss within a year, given the market at each node."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel, shared
from engine.compute.maths import wide
from engine.exposure import profile as field
from engine.exposure.collateral import Exposure
from engine.exposure.costs import (
    CLAIM_YEARS,
    CVA,
    FUNDING,
    LOSS_YEARS,
    MVA,
    SQUARE_YEARS,
    Costs,
)
from engine.exposure.position import Position
from engine.exposure.swing import Swing
from engine.exposure.values import LIFETIME, VOLATILITY
from engine.learning.hindsight import Hindsight, blocks_backwards
from engine.learning.learner import Learner
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.intensities import Intensity
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_RESERVE, _FUNDING, _LOSS, _CLAIM, _MOVE = range(5)
_SIZE, _RISK = 0, 3  # Among the features.
_NEED_KNOTS, _LIFETIME_KNOTS = (-0.6, 0.6), (-1.5, -0.6, 0.2, 1.0, 1.9)
"""In standard deviations from the mean across paths."""
_MARKET_FEATURES = 6 + len(_NEED_KNOTS) + len(_LIFETIME_KNOTS)
_INTENSITY_SCALE = 30.0  # Brings a usual move in a hazard rate to the order of one.
_SAMPLES_AT_ONCE = 32_768
_SCALE_PATHS = 1024


@dataclass(frozen=True)
class Mortality:
    """A client's chances of default, which its netting sets share."""

    intensity: Intensity
    odds: Array
    """[node, side, path]"""


@kernel()
def _describe(
    lo: int,
    hi: int,
    first: int,
    scales: Array,
    need: Array,
    outlook: Array,
    intensities: tuple[Array, Array],
    features: Array,
) -> None:
    for group in range(features.shape[0]):
        node, out = first + group, features[group]
        size, per_year = scales[node, 0], scales[node, 1]
        value, lifetime, risk = need[node, AFTER], out[2], out[3]
        for p in range(lo, hi):
            out[0, p], out[1, p] = size, value[p]
            lifetime[p], risk[p] = (
                per_year * outlook[node, LIFETIME, p],
                outlook[node, VOLATILITY, p],
            )
            out[4, p], out[5, p] = max(value[p], 0.0), max(lifetime[p], 0.0)
        for k in range(_MARKET_FEATURES - 6):
            source, knot, hinge = (
                out[1 if k < len(_NEED_KNOTS) else 2],
                scales[node, 2 + k],
                out[6 + k],
            )
            for p in range(lo, hi):
                hinge[p] = max(source[p] - knot, 0.0)
        row = _MARKET_FEATURES
        for moving in intensities:
            if moving.shape[0] > 1:
                for p in range(lo, hi):
                    move = _INTENSITY_SCALE * moving[node, p]
                    out[row, p], out[row + 1, p] = move * out[5, p], move * risk[p]
                    out[row + 2, p] = move * size
                row += 3


@shared
def _unsecured(exposure: tuple[Array, Array, Array], node: int, p: int) -> float:
    """The claim without the move over the margin period, which is not known at the node."""
    claim, closed, value = exposure
    owed: float = claim[node, AFTER, p] - (closed[node, AFTER, p] - value[node, AFTER, p])
    return owed


@kernel()
def _label(
    lo: int,
    hi: int,
    first: int,
    client_loss: float,
    ends: Array,
    per_year: Array,
    exposure: tuple[Array, Array, Array],
    to_go: Array,
    labels: Array,
) -> None:
    for group in range(labels.shape[0]):
        node, out = first + group, labels[group]
        now, later, weight = to_go[node], to_go[ends[node]], per_year[node]
        for p in range(lo, hi):
            out[_RESERVE, p], out[_FUNDING, p] = now[CVA, p] + now[MVA, p], now[FUNDING, p]
        for p in range(lo, hi):
            mean = weight * (now[CLAIM_YEARS, p] - later[CLAIM_YEARS, p])
            square = weight * (now[SQUARE_YEARS, p] - later[SQUARE_YEARS, p])
            start = client_loss * _unsecured(exposure, node, p)
            out[_LOSS, p] = weight * (now[LOSS_YEARS, p] - later[LOSS_YEARS, p])
            # The small floor keeps rounding out of the root when the claim does not move.
            moved = max(square - 2.0 * start * mean + start * start, 0.0) + 1e-6 * abs(square)
            out[_CLAIM, p], out[_MOVE, p] = mean, math.sqrt(moved)


@kernel()
def _record(
    lo: int,
    hi: int,
    first: int,
    client_loss: float,
    alone: bool,
    by_exposure: float,
    fitted: Array,
    odds: Array,
    need: Array,
    exposure: tuple[Array, Array, Array],
    outlook: Array,
    to_go: Array,
    fields: Array,
) -> None:
    """Add a set to its client's fields. SHOCK_JUMP takes the plain mean jump for now.

    `by_exposure` is 1 where the reserves swing with the exposure, and 0 where a `Swing` is fitted.
    """
    for group in range(fitted.shape[0]):
        node, fit = first + group, fitted[group]
        out, early, late = fields[node], odds[node, AFTER], odds[node + 1, BEFORE]
        for p in range(lo, hi):
            reserve = max(fit[_RESERVE, p], 0.0)
            lives = (1.0 - early[p]) * (1.0 - late[p])
            loss = to_go[node, CVA, p] - lives * to_go[node + 1, CVA, p]
            out[field.RESERVE, p] += reserve
            out[field.CARRY, p] += to_go[node, MVA, p] - lives * to_go[node + 1, MVA, p]
            out[field.EXPECTED_JUMP, p] += loss - (1.0 - lives) * reserve
            out[field.SHOCK_JUMP, p] += max(fit[_LOSS, p], 0.0) - reserve
        for p in range(lo, hi):
            fields[node + 1, field.NEED_BEFORE, p] += need[node + 1, BEFORE, p]
            out[field.NEED_AFTER, p] += need[node, AFTER, p]
            out[field.LIFETIME, p] += outlook[node, LIFETIME, p]
            out[field.FUNDING, p] += max(fit[_FUNDING, p], 0.0)
        for p in range(lo, hi):
            mean, others = fit[_CLAIM, p], wide(out[field.JUMP_MEAN, p])
            drift = mean - client_loss * _unsecured(exposure, node, p)
            spread = wide(out[field.JUMP_SPREAD, p])
            variance = 1.25 * max(fit[_MOVE, p] ** 2 - drift * drift, 0.04 * fit[_MOVE, p] ** 2)
            # Sets do not net, so one that is out of the money takes nothing from another.
            out[field.JUMP_MEAN, p] = mean if alone else max(max(mean, others), mean + others)
            out[field.JUMP_SPREAD, p] = math.sqrt(spread * spread + variance)
            exposed = math.sqrt(variance / (max(mean, 0.0) ** 2 + variance + 1e-30))
            held = max(fit[_RESERVE, p], 0.0) + max(fit[_FUNDING, p], 0.0)
            out[field.SWING, p] += by_exposure * held * exposed


def _scales(world: World, position: Position, exposure: Exposure) -> Floats:
    """[node]: a typical amount, the inverse of the life left, then the knots."""
    backend, few = world.backend, slice(0, _SCALE_PATHS)
    per_year = 1 / np.maximum(position.open_until - position.grid.times, 1 / DAYS_PER_YEAR)
    need = backend.to_host(exposure.need[:, AFTER, few])
    outlook = backend.to_host(exposure.outlook[:, :, few])
    columns, size = [], outlook[:, VOLATILITY].mean(axis=1)
    lifetime = outlook[:, LIFETIME] * per_year[:, None]
    for values, knots in ((need, _NEED_KNOTS), (lifetime, _LIFETIME_KNOTS)):
        mean, spread = values.mean(axis=1), values.std(axis=1)
        columns += [mean + knot * spread for knot in knots]
        size = size + np.abs(mean) + spread
    return np.column_stack([size + 1.0, per_year, *columns])


def add_reserves(
    world: World,
    position: Position,
    exposure: Exposure,
    costs: Costs,
    mortality: Mortality,
    learner: Learner,
    fields: Array,
    alone: bool,
) -> None:
    """Regress the set's costs on its state, and add the result to its client's fields."""
    backend, xp, grid, paths = world.backend, world.backend.xp, position.grid, world.paths
    name = position.netting_set.name
    client_loss = world.loss_given_default(position.netting_set.counterparty)
    series = Hindsight(learner, name, "costs", grid.times)
    scales = xp.asarray(learner.keep((name, "scales"), lambda: _scales(world, position, exposure)))
    ends = np.ceil(grid.a_year_on() - 0.5).astype(np.int64)
    years = np.minimum(grid.times[ends], position.open_until) - grid.times
    window = xp.asarray(ends), xp.asarray(1 / np.maximum(years, 1e-9))
    intensities = mortality.intensity, world.bank_intensity
    moving = tuple(intensity.moving for intensity in intensities)
    rows = _MARKET_FEATURES + 3 * sum(intensity.moves for intensity in intensities)
    need, outlook, to_go = exposure.need, exposure.outlook, costs.to_go
    defaults = exposure.defaults
    claim = (defaults or exposure).claim, exposure.closed, exposure.value
    traits = defaults.traits() if defaults else None
    swing = Swing(learner, name, window[0], paths) if len(exposure.posted) > 1 else None

    # Kept, so that the fits are found again on another number of paths.
    at_once = learner.keep((name, "nodes at once"), lambda: max(_SAMPLES_AT_ONCE // paths, 1))
    for block in blocks_backwards(grid.times, at_once):
        first, count = block.start, len(block)
        features, labels = xp.empty((count, rows, paths)), xp.empty((count, 5, paths))
        backend.run(_describe, paths, first, scales, need, outlook, moving, features)
        if traits is not None:
            features = xp.concatenate([features, traits[first : first + count]], axis=1)
        backend.run(_label, paths, first, client_loss, *window, claim, to_go, labels)
        fitted = series.mean(learner.given((name, first), features), first, labels)
        inputs = (fitted, mortality.odds, need, claim, outlook, to_go)
        backend.run(_record, paths, first, client_loss, alone, float(not swing), *inputs, fields)
        if swing:
            nodes, held = slice(first, block.stop), slice(_FUNDING + 1)
            surprises = (labels[:, held] - xp.maximum(fitted[:, held], 0.0)).sum(axis=1)
            # An unlikely exercise has little risk but a full tail. The root tells it from none.
            root = xp.sqrt(features[:, _SIZE, None] * features[:, _RISK, None])
            features = xp.concatenate([features, root], axis=1)
            fields[nodes, field.SWING] += swing.of(nodes, features, surprises)
