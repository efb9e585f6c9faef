"""The same Brownian paths on grids of any step, so that two grids differ by little noise."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.simulation.draws import Draws
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR

_SAME_TIME = 1e-9


@dataclass(frozen=True)
class SharedDraws(Draws):
    """Each motion is drawn on the finest grid. A date off that grid is bridged."""

    finest: int
    """In steps a year."""

    def brownian(self, name: str, grid: Grid) -> Array:
        if grid.steps_per_year == self.finest:
            return super().brownian(name, grid)
        xp = self.backend.xp
        fine = Grid.through(math.ceil(grid.times[-1] * DAYS_PER_YEAR), self.finest)
        roots = xp.asarray(np.sqrt(np.diff(fine.times)))[:, None]
        walk = xp.cumsum(super().brownian(name, fine) * roots, axis=0)
        steps = self.normals("between grids", name, grid.nodes - 1)
        then, level = 0.0, xp.zeros(self.paths)
        for step, now in enumerate(grid.times[1:].tolist()):
            after = int(np.searchsorted(fine.times, now - _SAME_TIME))
            start, end = fine.times[after - 1 : after + 1].tolist()
            start, known = (start, walk[after - 2]) if start > then else (then, level)
            share = min((now - start) / (end - start), 1.0)
            deviation = math.sqrt(share * (1 - share) * (end - start))
            reached = known + share * (walk[after - 1] - known) + deviation * steps[step]
            steps[step] = (reached - level) / math.sqrt(now - then)
            then, level = now, reached
        return steps
