"""The dates of the simulation. They never depend on the deals; only where they stop does.

Each node stands for two cells of time: the half step before it and the half step after it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from engine.arrays import Floats
from engine.terms import DAYS_PER_YEAR

BEFORE, AFTER = 0, 1

# Exposure grows like the root of time, so steps near today stay short against their distance.
_SHORT_END_DAYS = (
    0, 0.25, 1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 30, 38, 48, 61, 76, 91, 114, 146,
    183, 228, 292, 365, 456, 548,
)  # fmt: skip


def grid_times(steps_per_year: int, years: float) -> Floats:
    """The times of the nodes, up to some way beyond the given horizon."""
    step = 1 / steps_per_year
    short = [0.0] + [
        later / DAYS_PER_YEAR
        for earlier, later in pairwise(_SHORT_END_DAYS)
        if (later - earlier) / DAYS_PER_YEAR < 0.9 * step
    ]
    regular = np.arange(1, int(max(years, 2) * steps_per_year) + 4) / steps_per_year
    return np.concatenate([short, regular[regular > short[-1] + step / 4]])


@dataclass(frozen=True)
class Grid:
    steps_per_year: int
    nodes: int

    @classmethod
    def through(cls, last_day: int, steps_per_year: int) -> "Grid":
        """The shortest grid whose last node is not before the given day."""
        years = last_day / DAYS_PER_YEAR
        last = np.searchsorted(grid_times(steps_per_year, years), years - 1e-9)
        return cls(steps_per_year, max(int(last), 1) + 1)

    @cached_property
    def _times_and_next(self) -> Floats:
        years = self.nodes / self.steps_per_year
        return grid_times(self.steps_per_year, years)[: self.nodes + 1]

    @property
    def times(self) -> Floats:
        return self._times_and_next[:-1]

    @cached_property
    def edges(self) -> Floats:
        """[node, 3]: where its first cell begins, the node itself, where its second ends."""
        middles = (self._times_and_next[1:] + self.times) / 2
        return np.stack([np.concatenate([[0.0], middles[:-1]]), self.times, middles], axis=1)

    @cached_property
    def lengths(self) -> Floats:
        """[node, side]: the years in each cell."""
        return np.diff(self.edges, axis=1)

    def share_before(self, years: float) -> Floats:
        """[node, side]: the share of each cell that lies before a time."""
        return np.clip((years - self.edges[:, :2]) / np.maximum(self.lengths, 1e-12), 0, 1)

    def a_year_on(self) -> Floats:
        """Each node's time plus a year, as a fractional node, and the last node at most."""
        position: Floats = np.interp(self.times + 1, self.times, np.arange(self.nodes))
        return np.round(position, 9)
