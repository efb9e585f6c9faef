"""A first guess at the initial margin of a set with options, from shocked margin periods.

On each path the market is moved by a ladder of sizes, in the direction in which the set's value
rises fastest there, and the set is valued again. Where the value is monotone in one factor, the
quantile over that ladder is the margin itself.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from engine.arrays import Array
from engine.contingent.credit.swaps import DefaultSwaps
from engine.contingent.sums import Sums
from engine.exposure.position import Position, sources_of
from engine.exposure.tables import tabulate
from engine.exposure.values import VOLATILITY, slopes_of, values_after
from engine.shocks import Shock
from engine.simulation.credit_factors import CreditFactors
from engine.simulation.draws import Draws
from engine.simulation.grid import Grid
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_NORMAL = NormalDist()
_SAMPLES_AT_ONCE = 16_384


@dataclass(frozen=True)
class _Shock(Draws):
    """Stands in for the draws of the margin period."""

    direction: Mapping[str, Array]
    deviations: float

    def normals(self, purpose: str, name: str, rows: int) -> Array:
        if purpose == "gap" and name in self.direction:
            return self.deviations * self.direction[name]
        return self.backend.xp.zeros((rows, self.paths))


class _CalmCredit(CreditFactors):
    """The same intensities, which draw nothing over the margin period."""

    def __init__(self, credit: CreditFactors) -> None:
        vars(self).update(vars(credit))

    def gap(self, shock: Shock, grid: Grid) -> Array:
        return self.draws.backend.xp.zeros((grid.nodes, self.draws.paths))


class Ladder:
    def __init__(self, world: World, position: Position, outlook: Array) -> None:
        self._world, self._grid, self._days = world, position.grid, position.days_at_risk
        self._options = [f for f in position.contingent if not isinstance(f, DefaultSwaps)]
        self._sources = sources_of([position], world.portfolio, world.factors)
        self._later = [tabulate(claims, self._grid, self._days) for claims in position.claims]
        tables, xp = [tabulate(claims, self._grid) for claims in position.claims], world.backend.xp
        sums = Sums.of(self._options, world, self._grid, 0)
        slopes, volatility = slopes_of(world, tables, sums)
        # Today's state has no spread to take a rate option's slope over. Hours later it has.
        for slope in slopes.values():
            slope[0] = slope[1]
        self._direction = self._steepest(slopes)
        self._value = sums.value + (values_after(world, tables, 0) if tables else 0.0)
        del sums, slopes
        # Default swaps are not shocked. Their risk is added as a normal's, with their drift.
        others = xp.maximum(outlook[:, VOLATILITY] ** 2 - volatility**2, 0.0)
        self._other_variance = others[:, None] * (self._days / DAYS_PER_YEAR)
        self._other_drift: Array = 0.0
        if swaps := [f for f in position.contingent if isinstance(f, DefaultSwaps)]:
            calm = self._shocked(0.0)
            calm.credit = _CalmCredit(world.credit)
            sums = Sums.of(swaps, calm, self._grid, self._days)
            self._other_drift = (sums.closed - sums.value).astype(np.float32)
        self._moves: dict[float, Array] = {}

    @staticmethod
    def suits(position: Position) -> bool:
        options = any(not isinstance(family, DefaultSwaps) for family in position.contingent)
        return options and position.days_at_risk > 0

    def quantile(self, level: float, sign: float) -> Array:
        """[node, side, path]: of the gain over the days at risk if `sign` is 1, or of the loss."""
        xp, tail = self._world.backend.xp, 1 - level
        # A move with two tails, as a straddle's, has its quantile on the outermost rungs.
        upper = [_NORMAL.inv_cdf(level) / 2, _NORMAL.inv_cdf(level), _NORMAL.inv_cdf(1 - tail / 2)]
        rungs = [*(-size for size in reversed(upper)), 0.0, *upper]
        self._moves = {size: self._moves[size] for size in rungs if size in self._moves}
        moves = [self._move(size).reshape(-1) for size in rungs]
        odds = np.diff([0.0, *map(_NORMAL.cdf, rungs), 1.0]).tolist()
        out = xp.empty(self._value.size)
        for first in range(0, len(out), _SAMPLES_AT_ONCE):
            span = slice(first, first + _SAMPLES_AT_ONCE)
            heights = sign * xp.stack([move[span] for move in moves])
            out[span] = xp.maximum(heights[1], heights[-2])
            steps = xp.diff(heights, axis=0)
            # Most ladders are monotone, and their quantile is that rung.
            turns = xp.flatnonzero((steps.min(axis=0) < 0) & (steps.max(axis=0) > 0))
            out[first + turns] = self._exceeded(heights[:, turns].astype(np.float64), odds, tail)
        out = out.reshape(self._value.shape)
        out = xp.sqrt(xp.maximum(out, 0.0) ** 2 + upper[1] ** 2 * self._other_variance)
        return xp.maximum(out + sign * self._other_drift, 0.0)

    def _exceeded(self, heights: Array, odds: list[float], tail: float) -> Array:
        """The height that is exceeded with the chance `tail`, from heights[rung, sample].

        Between two rungs a height is uniform, and beyond the last ones it stays as it is.
        """
        xp = self._world.backend.xp
        ordered = xp.sort(heights, axis=0)
        width = 1e-9 * (ordered[-1] - ordered[0]) + 1e-100
        above = xp.zeros_like(ordered)
        for chance, (a, b) in zip(odds, pairwise([heights[0], *heights, heights[-1]]), strict=True):
            share = (xp.maximum(a, b) - ordered) / (abs(a - b) + width)
            above += chance * xp.clip(share, 0.0, 1.0)
        climbed = xp.clip((above[:-1] - tail) / (above[:-1] - above[1:] + 1e-100), 0.0, 1.0)
        return ordered[0] + (climbed * xp.diff(ordered, axis=0)).sum(axis=0)

    def _steepest(self, slopes: Mapping[str, Array]) -> dict[str, Array]:
        """By independent motion, [node, path]: a direction of length one."""
        world, xp = self._world, self._world.backend.xp
        names = sorted(world.portfolio.model.volatility_terms)
        parts: dict[str, Array] = {}
        for factor, slope in sorted(slopes.items()):
            mix = world.factors.mixed({factor: 1.0}, lambda own: 1.0 * (np.array(names) == own))
            for name, weight in zip(names, mix.tolist(), strict=True):
                if weight:
                    parts[name] = parts.get(name, 0.0) + weight * slope
        length = xp.sqrt(sum(part**2 for part in parts.values())) + 1e-100
        return {name: part / length for name, part in parts.items()}

    def _shocked(self, deviations: float) -> World:
        world = copy(self._world)
        shock = _Shock(world.backend, 0, world.paths, self._direction, deviations)
        world.market = world.market.redrawn(shock, self._grid, self._sources)
        return world

    def _move(self, deviations: float) -> Array:
        if deviations not in self._moves:
            world, days = self._shocked(deviations), self._days
            closed = Sums.of(self._options, world, self._grid, days).closed
            if self._later:
                closed += values_after(world, self._later, days)
            self._moves[deviations] = (closed - self._value).astype(np.float32)
        return self._moves[deviations]
