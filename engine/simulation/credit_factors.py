"""The Brownian motions that drive default intensities, conditioned on the market's."""

import math
import threading
from collections.abc import Callable

from engine.arrays import Array
from engine.compute.kernel import kernel
from engine.correlations import intensity_loadings
from engine.model import Model
from engine.shocks import Shock
from engine.simulation.draws import Draws
from engine.simulation.grid import Grid


@kernel()
def _blend(lo: int, hi: int, kept: float, weight: float, market: Array, out: Array) -> None:
    for step in range(out.shape[0]):
        own, common = out[step], market[step]
        for p in range(lo, hi):
            own[p] = kept * own[p] + weight * common[p]


class CreditFactors:
    """A shock keeps its own draws, and takes in those of the market by its loadings."""

    def __init__(self, model: Model, draws: Draws, grid: Grid) -> None:
        self.draws, self._grid = draws, grid
        self._loadings = intensity_loadings(model.correlations)
        self._common = {shock.names: shock.factor for shock in model.common_shocks}
        self._market: dict[str, Array] = {}
        self._drawing = threading.Lock()

    def steps(self, shock: Shock, grid: Grid) -> Array:
        """[step, path], each of unit variance."""
        own = self.draws.brownian(shock.key, grid)
        return self._blended(shock, own, lambda motion: self._motion(motion, grid))

    def gap(self, shock: Shock, grid: Grid) -> Array:
        """[node, path]: the same over the margin period that branches off each node."""

        def normals(name: str) -> Array:
            return self.draws.normals("gap", name, grid.nodes)

        return self._blended(shock, normals(shock.key), normals)

    def _blended(self, shock: Shock, steps: Array, market: Callable[[str], Array]) -> Array:
        draws = self.draws
        loadings = self._loadings.get(self._common.get(shock.names) or shock.key, {})
        kept = math.sqrt(max(1 - sum(weight**2 for weight in loadings.values()), 0.0))
        for motion, weight in loadings.items():
            draws.backend.run(_blend, draws.paths, kept, weight, market(motion), steps)
            kept = 1.0
        return steps

    def _motion(self, name: str, grid: Grid) -> Array:
        with self._drawing:
            if name not in self._market:
                self._market[name] = self.draws.brownian(name, self._grid)
            return self._market[name][: grid.nodes - 1]
