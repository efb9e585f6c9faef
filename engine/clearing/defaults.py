"""The shocks that put a service's members in default, as the waterfall's kernel reads them."""

import math

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing.plan import MEMBERS, Clearing
from engine.model import Cir
from engine.shocks import shocks_of
from engine.simulation.intensities import Intensity, default_cells
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_CERTAIN = 50.0  # A hazard that no one survives.


class MemberDefaults:
    """They are the model's own shocks and draws, so a member that is a client dies once.

    Members in close-out today are one more shock, which fires when the last of their margin
    periods ends.
    """

    def __init__(self, world: World, clearing: Clearing) -> None:
        self._world, self._grid = world, clearing.grid
        xp, grid, closing = world.backend.xp, clearing.grid, clearing.closing
        accounts = {name: account for account, name in enumerate(clearing.names, start=MEMBERS)}
        live = [name for name in clearing.names if name not in closing]
        shocks = {shock.key: shock for name in live for shock in shocks_of(name, world.portfolio)}
        self._intensities = [world.intensity(shock, grid) for shock in shocks.values()]
        struck = [[accounts[n] for n in live if n in shock.names] for shock in shocks.values()]
        fired = [
            default_cells(shock, intensity, world.draws, grid, world.default_draws)
            for shock, intensity in zip(shocks.values(), self._intensities, strict=True)
        ]
        shape, count = (world.default_draws, world.paths), MEMBERS + len(accounts)
        self.close_out = len(struck) if closing else -1
        """The place of that shock."""
        if closing:
            years = clearing.closed_in / DAYS_PER_YEAR - 1e-9
            cell = int(np.searchsorted(grid.edges[:, 1:].ravel(), years))
            cell, hazard = min(max(cell, 1), 2 * grid.nodes - 1), np.zeros(2 * grid.nodes)
            hazard[cell] = _CERTAIN
            self._intensities.append(Intensity(hazard.reshape(-1, 2), xp.zeros((1, world.paths))))
            struck.append([accounts[name] for name in sorted(closing)])
            fired.append(xp.full(shape, cell, np.int32))

        self.fired = xp.empty((world.default_draws, len(fired), world.paths), np.int32)
        """[draw, shock, path]: the cell in which it fires."""
        self.gone = xp.full((shape[0], count, shape[1]), 2 * grid.nodes, np.int32)
        """[draw, account, path]: the cell of its default."""
        for shock, hit in enumerate(struck):
            self.fired[:, shock] = fired[shock]
            for account in hit:
                self.gone[:, account] = xp.minimum(self.gone[:, account], fired[shock])
        starts = np.cumsum([0, *map(len, struck)], dtype=np.int64)
        listed = np.array([account for hit in struck for account in hit], np.int64)
        self.struck = xp.asarray(starts), xp.asarray(listed)
        """Where each shock's accounts start in a list of them all, and that list."""
        self.hits = listed
        """That list, on the host."""
        means = [np.maximum(intensity.fixed.ravel(), 0.0) for intensity in self._intensities]
        by_shock = np.reshape(means, (len(struck), 2 * grid.nodes))
        self.mean_hazards: Floats = np.repeat(by_shock, np.diff(starts), axis=0)
        """[hit, cell]: of the shock behind each, at its intensity's mean."""
        lasting = [*(_persistence(shock.cir) for shock in shocks.values()), 0.0][: len(struck)]
        self.persistence: Floats = np.repeat(lasting, np.diff(starts))
        """[hit]"""

    def odds(self, steps: range) -> Array:
        """[cell, shock, path]: that it fires, in the cells of some steps."""
        world, xp = self._world, self._world.backend.xp
        out = xp.empty((2 * len(steps), len(self._intensities), world.paths))
        for shock, intensity in enumerate(self._intensities):
            out[:, shock] = -xp.expm1(-hazards(world, intensity, self._grid.lengths, steps))
        return out


def _persistence(cir: Cir | None) -> float:
    """The share of an intensity's gap to its mean that lasts, on average, over the next year."""
    return -math.expm1(-cir.mean_reversion) / cir.mean_reversion if cir else 0.0


def in_steps(by_cell: Array) -> Array:
    """[cell, ...]: from [node, side, ...], those from the first node up to the last."""
    return by_cell.reshape(-1, *by_cell.shape[2:])[1:-1]


def hazards(world: World, intensity: Intensity, lengths: Floats, steps: range) -> Array:
    """[cell, path or 1]: an intensity's integral over the cells of some steps."""
    xp, nodes = world.backend.xp, slice(steps.start, steps.stop + 1)
    total = xp.asarray(intensity.fixed[nodes, :, None])
    if intensity.moves:
        total = total + xp.asarray(lengths[nodes, :, None]) * intensity.moving[nodes, None]
    return in_steps(xp.maximum(total, 0.0))
