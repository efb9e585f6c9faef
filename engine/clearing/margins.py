"""An account's initial margin and its exposure at default, from the law of its move.

Given the market, what it comes to owe is a shifted lognormal, deviation x (exp(s u - s²/2) - 1) / s
in a standard normal u. The simulation knows u, so a regression on it finds the deviation and the
skew s with hardly any noise, where a quantile at 99% would need far more paths.
A book whose slopes cancel has no such law, and takes the quantile of its sample.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing.moves import FEW_PATHS, Move
from engine.clearing.waterfall import EAD_ALPHA, EAD_MONTHS
from engine.simulation.grid import Grid
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_NORMAL = NormalDist()
_LEAST_SKEW, _MOST_SKEW = 1e-4, 0.5
_EVEN_SHARE = 0.2  # Of what the slopes do not explain, so much is the same on all paths.
_UNEXPLAINED = (0.1, 0.4)  # Between these shares of the variance, the sample takes over.
_TINY = 1e-60


@dataclass(frozen=True)
class Law:
    """Each is [node, side]. The last two are per unit of the deviation."""

    by_volatility: Floats
    rest: Floats
    """The variance is `by_volatility` x the volatility's square + this."""
    mean_deviation: Floats
    margin: Floats
    excess: Floats
    """The mean of what is owed beyond the margin."""

    @classmethod
    def of_nothing(cls, grid: Grid) -> "Law":
        return cls(*np.zeros((5, grid.nodes, 2)))

    def deviation(self, world: World, volatility: Array, nodes: slice = slice(None)) -> Array:
        """[node, side, path], from the volatility at those nodes."""
        xp = world.backend.xp
        scale, rest = (xp.asarray(part[nodes, :, None]) for part in (self.by_volatility, self.rest))
        return xp.sqrt(scale * volatility[:, None] ** 2 + rest)


def law_of(world: World, move: Move, level: float) -> Law:
    host = world.backend.to_host
    owed, risk = host(move.owed[:, :, :FEW_PATHS]), host(move.volatility[:, None, :FEW_PATHS])
    linear = host(move.linear)[:, None]
    curved = linear**2 / (risk + _TINY) - risk

    def mean(first: Floats, second: Floats) -> Floats:
        product: Floats = (first * second).mean(axis=2)
        return product

    ll, lc, cc = mean(linear, linear), mean(linear, curved), mean(curved, curved)
    by_linear, by_curved, determinant = mean(owed, linear), mean(owed, curved), ll * cc - lc**2
    slope = (cc * by_linear - lc * by_curved) / (determinant + _TINY)
    bend = (ll * by_curved - lc * by_linear) / (determinant + _TINY)
    left = np.maximum(mean(owed, owed) - slope * by_linear - bend * by_curved, 0.0)
    usual = mean(risk, risk)
    even = np.where(usual > _TINY, _EVEN_SHARE, 1.0)
    scale = slope**2 + (1 - even) * left / (usual + _TINY)
    # The third moment is the regression's, and what is left over only widens the law.
    skew = 2 * slope**2 * bend / ((slope**2 + left / (usual + _TINY)) ** 1.5 + _TINY)
    skew = np.copysign(np.clip(np.abs(skew), _LEAST_SKEW, _MOST_SKEW), skew)

    z = _NORMAL.inv_cdf(level)
    grown = np.expm1(skew * z - skew**2 / 2)
    excess = (np.vectorize(_NORMAL.cdf)(skew - z) - (1 + grown) * (1 - level)) / skew
    margin, deviation = grown / skew, np.sqrt(scale[..., None] * risk**2 + (even * left)[..., None])

    unexplained = 1 - by_linear**2 / (ll * mean(owed, owed) + _TINY)
    trust = np.interp(unexplained, _UNEXPLAINED, (0.0, 1.0))
    if (hedged := trust > 0).any():
        sample = owed[hedged] / (deviation[hedged] + _TINY)
        quantile = np.quantile(sample, level, axis=1)
        beyond = np.maximum(sample - quantile[:, None], 0.0).mean(axis=1)
        margin[hedged] += trust[hedged] * (quantile - margin[hedged])
        excess[hedged] += trust[hedged] * (beyond - excess[hedged])
    return Law(scale, even * left, deviation.mean(axis=2), np.maximum(margin, 0.0), excess)


def exposure_at_default(world: World, law: Law, grid: Grid, last_day: int) -> Floats:
    """[node, side], per unit of the deviation: 1.4 x the effective exposure of the year ahead.

    On each path, the exposure in later months keeps the proportions of its mean.
    """
    curve = world.portfolio.discount_curve(world.portfolio.currency)
    discount = np.repeat(curve.decay(grid.times), 2)
    mean = (law.excess * law.mean_deviation).ravel() / discount
    middles = (grid.edges[:, :2] + grid.lengths / 2).ravel()
    months = middles[:, None] + np.arange(EAD_MONTHS) / EAD_MONTHS
    cells = np.minimum(np.searchsorted(grid.edges[:, 1:].ravel(), months), len(mean) - 1)
    is_open = months < last_day / DAYS_PER_YEAR
    is_open[:, 0] = True
    effective = (np.maximum.accumulate(mean[cells], axis=1) * is_open).mean(axis=1)
    exposure: Floats = EAD_ALPHA * (effective * discount).reshape(-1, 2)
    return exposure / (law.mean_deviation + _TINY)
