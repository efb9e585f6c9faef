"""A reference name on the paths, as the netting sets of one living client see it.

No shock that holds the client has fired, nor one that holds the bank. Each of the name's other
shocks fires when it does in the path's first draw of defaults.
"""

from functools import cached_property

import numpy as np

from engine.arrays import Array, Floats
from engine.model import Cir, reach
from engine.shocks import Shock, every_shock_of
from engine.simulation.grid import Grid
from engine.simulation.intensities import cir_reach, cir_survival_log, default_cells, is_random
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR


class ShockPaths:
    """A shock's intensity at each node, and its closed form of survival from there."""

    def __init__(self, world: World, grid: Grid, shock: Shock) -> None:
        self.shock, self._world, self._grid = shock, world, grid
        self.mean = float(shock.hazard.rates.min())
        self.cir = shock.cir if is_random(shock) else None
        # One node is today alone, where nothing has moved yet.
        self.intensity = world.intensity(shock, grid) if grid.nodes > 1 else None
        self.moving = self.intensity.moving if self.intensity else world.backend.xp.zeros((1, 1))
        """[node, path]: the CIR state less its mean. It may have a single row, or column."""

    def fired(self) -> Array:
        """[draw, path]: the cell in which it fires."""
        world, grid = self._world, self._grid
        if self.intensity is None:
            return world.backend.xp.full((world.default_draws, world.paths), 2, np.int32)
        return default_cells(self.shock, self.intensity, world.draws, grid, world.default_draws)

    def survival(self, now: Floats, until: Floats) -> tuple[Floats, Floats]:
        """Minus the log of survival between two times is [0] + [1] x the moving part at the first.

        It keeps the mean of a claim even if `until` is a little earlier than `now`.
        """
        fixed = self.shock.hazard.integral(until) - self.shock.hazard.integral(now)
        if self.cir is None:
            return fixed, np.zeros_like(fixed)
        ahead, late, early = (
            cir_survival_log(self.cir, self.mean, t) for t in (until - now, until, now)
        )
        return fixed + ahead - (late - early), cir_reach(self.cir, until - now)

    def volatility(self) -> Array:
        """[node, path]: of the intensity, over a year."""
        xp = self._world.backend.xp
        level = xp.sqrt(xp.maximum(self.mean + self.moving, 0.0))
        return (self.cir.volatility if self.cir else 0.0) * level

    def hazard_in_cells(self) -> Array:
        """[node, side, path], where the last may be single."""
        xp = self._world.backend.xp
        if self.intensity is None:
            return xp.zeros((1, 2, 1))
        fixed, lengths = (
            xp.asarray(a[:, :, None]) for a in (self.intensity.fixed, self._grid.lengths)
        )
        return xp.maximum(fixed + lengths * self.moving[:, None], 0.0) if self.cir else fixed

    def hazard_within(self, days: float) -> Array:
        """[node, path], of which either may be single: over some days from each node."""
        xp, times = self._world.backend.xp, self._grid.times
        fixed, weight = self.survival(times, times + days / DAYS_PER_YEAR)
        hazard = xp.asarray(fixed[:, None])
        if self.cir:
            hazard = xp.maximum(hazard + xp.asarray(weight[:, None]) * self.moving, 0.0)
        return hazard

    def moved(self, days: float) -> Array:
        """[node, path]: the moving part some days on, on a branch off the path."""
        world, xp = self._world, self._world.backend.xp
        now = self.moving + xp.zeros((self._grid.nodes, world.paths))
        if not days or self.cir is None:
            return now
        expected, variance = _moments(self.cir, self.mean, now, days / DAYS_PER_YEAR)
        # The squared normal of Andersen's scheme. Near zero it keeps the mean, and less variance.
        inverse = xp.maximum(2 * expected * expected / variance, 1.0)
        square = inverse - 1 + xp.sqrt(inverse * (inverse - 1))
        root = xp.sqrt(square) + world.credit.gap(self.shock, self._grid)
        return expected * root * root / (1 + square) - self.mean


def _moments(cir: Cir, mean: float, moving: Array, years: float) -> tuple[Array, Array]:
    span = float(reach(cir.mean_reversion, np.array(years)))
    decay = 1 - cir.mean_reversion * span
    variance = decay * (mean + moving) + mean * cir.mean_reversion * span / 2
    return mean + decay * moving, cir.volatility**2 * span * variance


class Reference:
    def __init__(self, world: World, grid: Grid, name: str, client: str) -> None:
        self.name, self.world, self.grid = name, world, grid
        self.shocks = [ShockPaths(world, grid, s) for s in every_shock_of(name, world.portfolio)]
        self._living = {client, world.portfolio.bank}

    @cached_property
    def alive(self) -> Array:
        """[node, path]"""
        xp = self.world.backend.xp
        cells = xp.full(self.world.paths, 2 * self.grid.nodes, np.int32)
        for paths in self.shocks:
            if self._living.isdisjoint(paths.shock.names):
                cells = xp.minimum(cells, paths.fired()[0])
        return cells > xp.asarray(2 * np.arange(self.grid.nodes)[:, None])
