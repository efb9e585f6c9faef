"""Draws for paths that share their past up to a node, and go on independently from there.

Nothing here is quasi-random or stratified: that would tie the futures of one state to each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.simulation.draws import Draws
from engine.simulation.grid import Grid


@dataclass(frozen=True)
class BranchedDraws(Draws):
    """Path p has the past of state p % `states`. Its own `seed` draws all that comes later.

    The past ends with the node's first cell. A margin period is no part of it, since it leaves the
    path and nothing later depends on it.
    """

    past_seed: int
    states: int
    """A power of two, so that a kernel finds a path's state by a mask."""
    node: int

    def __post_init__(self) -> None:
        if self.states < 1 or self.states & (self.states - 1) or self.paths % self.states:
            raise ValueError(f"{self.states} states must be a power of two dividing the paths")

    def brownian(self, name: str, grid: Grid) -> Array:
        return self.along_steps("steps", name, range(grid.nodes - 1))

    def along_steps(self, purpose: str, name: str, steps: Sequence[int]) -> Array:
        normals = self.normals(purpose, name, len(steps))
        if shared := int(np.searchsorted(steps, self.node)):
            normals[:shared] = self._spread(self._past.normals(purpose, name, shared))
        return normals

    def bridge_keys(self, purpose: str, name: str, nodes: int) -> Array:
        keys = super().bridge_keys(purpose, name, nodes)
        keys[: self.node + 1, :4] = self._past.key(purpose, name)
        keys[: self.node + 1, 4] = self.states - 1
        return keys

    def thresholds(self, name: str, draws: int) -> Array:
        return _exponentials(self, name, draws)

    def lives(self, name: str, draws: int) -> list[tuple[int, Array]]:
        """A threshold has no memory, so one that is not yet reached can be drawn again."""
        past = self._spread(_exponentials(self._past, name, draws))
        return [(0, past), (2 * self.node + 1, self.thresholds(name, draws))]

    @property
    def _past(self) -> Draws:
        return Draws(self.backend, self.past_seed, self.states)

    def _spread(self, by_state: Array) -> Array:
        return self.backend.xp.tile(by_state, (1, self.paths // self.states))


def _exponentials(source: Draws, name: str, draws: int) -> Array:
    """[draw, path]: half the sum of two squared normals."""
    normals = source.normals("thresholds", name, 2 * draws)
    return (normals[::2] ** 2 + normals[1::2] ** 2) / 2
