"""A first guess at the initial margin of a set with options, from shocked margin periods.

On each path the market is moved by a ladder of sizes, in the direction in which the set's value
rises fastest there, and the set is valued again. Where the value is monotone in one factor, the
quantile over that ladder is the margin itself.
"""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from engine.arrays import Array
from engine.compute.kernel import kernel, shared
from engine.compute.maths import wide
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
_RUNGS = 7


@shared
def _exceeded(heights: Array, sign: float, odds: Array, tail: float) -> float:
    """The height, times `sign`, that is exceeded with the chance `tail`.

    Between two rungs a height is uniform, and beyond the last ones it stays as it is.
    """
    least = most = sign * wide(heights[0])
    for rung in range(1, _RUNGS):
        least, most = min(least, sign * wide(heights[rung])), max(most, sign * wide(heights[rung]))
    width = 1e-9 * (most - least) + 1e-100
    low, high, above_low, above_high = least, most, tail, tail
    for rung in range(_RUNGS):
        height, above = sign * wide(heights[rung]), 0.0
        for step in range(_RUNGS + 1):
            a = sign * wide(heights[max(step - 1, 0)])
            b = sign * wide(heights[min(step, _RUNGS - 1)])
            above += odds[step] * min(max((max(a, b) - height) / (abs(a - b) + width), 0.0), 1.0)
        if above >= tail and height >= low:
            low, above_low = height, above
        if above < tail and height <= high:
            high, above_high = height, above
    return low + (high - low) * (above_low - tail) / (above_low - above_high + 1e-100)


@kernel()
def _ladder_quantiles(
    lo: int,
    hi: int,
    terms: tuple[float, float, float],
    odds: Array,
    moves: Array,
    other_variance: Array,
    out: Array,
) -> None:
    sign, tail, squared_deviations = terms
    for node in range(out.shape[0]):
        for side in range(2):
            for p in range(lo, hi):
                heights, fall, rise = moves[:, node, side, p], 0.0, 0.0
                for rung in range(1, _RUNGS):
                    step = wide(heights[rung]) - wide(heights[rung - 1])
                    fall, rise = min(fall, step), max(rise, step)
                # Most ladders are monotone, and their quantile is that rung.
                own = max(sign * wide(heights[1]), sign * wide(heights[_RUNGS - 2]))
                if fall < 0.0 and rise > 0.0:
                    own = _exceeded(heights, sign, odds, tail)
                others = squared_deviations * other_variance[node, p]
                out[node, side, p] = math.sqrt(max(own, 0.0) ** 2 + others)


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
    def __init__(self, world: World, position: Position, value: Array, outlook: Array) -> None:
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
        self._other_variance = others * (self._days / DAYS_PER_YEAR)
        self._other_drift: Array = 0.0
        self._swaps = [f for f in position.contingent if isinstance(f, DefaultSwaps)]
        self._swaps_value = value - self._value if self._swaps else None
        self._moves = xp.empty((_RUNGS, *value.shape), np.float32)
        self._rungs = [math.nan] * _RUNGS

    @staticmethod
    def suits(position: Position) -> bool:
        options = any(not isinstance(family, DefaultSwaps) for family in position.contingent)
        return options and position.days_at_risk > 0

    def quantile(self, level: float, sign: float) -> Array:
        """[node, side, path]: of the gain over the days at risk if `sign` is 1, or of the loss."""
        backend, xp, tail = self._world.backend, self._world.backend.xp, 1 - level
        # A move with two tails, as a straddle's, has its quantile on the outermost rungs.
        upper = [_NORMAL.inv_cdf(level) / 2, _NORMAL.inv_cdf(level), _NORMAL.inv_cdf(1 - tail / 2)]
        rungs = [*(-size for size in reversed(upper)), 0.0, *upper]
        if rungs != self._rungs:
            self._climb(rungs)
        odds = xp.asarray(np.diff([0.0, *map(_NORMAL.cdf, rungs), 1.0]))
        out, terms = xp.empty(self._value.shape), (float(sign), tail, upper[1] ** 2)
        inputs = terms, odds, self._moves, self._other_variance
        backend.run(_ladder_quantiles, self._world.paths, *inputs, out)
        out += sign * self._other_drift
        return xp.maximum(out, 0.0, out=out)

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

    def _climb(self, rungs: list[float]) -> None:
        sums = Sums(self._world, self._grid, self._days)
        for rung, deviations in enumerate(rungs):
            if deviations == self._rungs[rung]:
                continue
            world = self._shocked(deviations)
            move = sums.closed_in(world, self._options)
            if self._later:
                move += values_after(world, self._later, self._days)
            move -= self._value
            self._moves[rung] = move
            if self._swaps_value is not None and deviations == 0:
                world.credit = _CalmCredit(world.credit)
                drift = sums.closed_in(world, self._swaps) - self._swaps_value
                self._other_drift, self._swaps_value = drift.astype(np.float32), None
        self._rungs = rungs
