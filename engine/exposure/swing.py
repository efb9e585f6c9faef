"""How far the market can raise a margined set's reserve in a year: a guide for the bank level.

MVA follows the set's risk, not its exposure, and an exercise moves it all at once and one way. So
the guide is the shortfall of the set's own loss, given as the deviation of a normal with that tail.
"""

import math
from statistics import NormalDist

from engine.arrays import Array
from engine.learning.learner import Learner
from engine.learning.linear import Regression

_LEVEL = 0.975  # Not the book's: a guide needs enough paths in its tail.
_QUANTILE = NormalDist().inv_cdf(_LEVEL)
_SHORTFALL = NormalDist().pdf(_QUANTILE) / (1 - _LEVEL)
_PER_MEAN_SIZE = math.sqrt(math.pi / 2)


class Swing:
    """Asked for blocks of nodes from the last back. It is a regression under every learner."""

    def __init__(self, learner: Learner, name: str, ends: Array, paths: int) -> None:
        """`ends` holds the node that is a year after each."""
        self._learner, self._key, self._ends = learner, (name, "swing"), ends
        self._surprises = learner.backend.xp.zeros((len(ends), paths))

    def of(self, nodes: slice, features: Array, surprises: Array) -> Array:
        """[node, path], from all the costs to come less what is held for them."""
        xp, self._surprises[nodes] = self._learner.backend.xp, surprises
        loss = surprises - self._surprises[self._ends[nodes]]
        sizes = _PER_MEAN_SIZE * xp.abs(loss)
        if nodes.start == 0:
            return xp.full(loss.shape, self._learner.keep(self._key, lambda: float(sizes.mean())))

        given = Regression(self._learner, (*self._key, nodes.start), features)
        deviation = xp.maximum(given.mean("size", sizes[:, None])[:, 0], 0.0)
        scale = 0.4 * deviation + 0.05 * sizes.mean(axis=1, keepdims=True) + 1e-9
        quantile = given.quantile("quantile", loss, _LEVEL, _QUANTILE * deviation, scale)
        label = quantile + xp.maximum(loss - quantile, 0.0) / (1 - _LEVEL)
        return xp.maximum(given.mean("shortfall", label[:, None])[:, 0], 0.0) / _SHORTFALL
