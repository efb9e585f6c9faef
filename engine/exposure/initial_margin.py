"""Initial margin: conditional quantiles of the move in a set's value over its margin period."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from engine.arrays import Array
from engine.exposure.values import VOLATILITY
from engine.learning.learner import Conditioning, Learner

_SAMPLES_A_FIT = 131_072


class Gap:
    """The move on each path, and its conditional law.

    The move's scale is the value's volatility on the path, sized for each cell. What is left to
    learn is its shape, which changes slowly, so neighbouring cells share a fit.
    """

    def __init__(self, learner: Learner, name: str, move: Array, outlook: Array) -> None:
        """`move` is [node, side, path]."""
        self._learner, self._name, self._move = learner, name, move
        backend, volatility = learner.backend, outlook[:, VOLATILITY]

        def sizes() -> Array:
            mean = backend.to_host(abs(move).mean(axis=2))
            usual = backend.to_host(volatility.mean(axis=1))[:, None]
            return math.sqrt(math.pi / 2) * mean / (usual + 1e-30), mean

        ratio, self._usual = map(backend.xp.asarray, learner.keep((name, "gap sizes"), sizes))
        self.scale = ratio[:, :, None] * volatility[:, None]

    def quantile(self, level: float, sign: float) -> Array:
        """Of the gain if `sign` is 1, or of the loss if it is -1; floored at zero."""
        xp, normal = self._learner.backend.xp, NormalDist().inv_cdf(level)
        out = xp.empty_like(self._move)
        for nodes, given in self._fits():
            scale, label = self.scale[nodes].reshape(1, -1), sign * self._move[nodes].reshape(1, -1)
            fitted = given.quantile(f"quantile {sign}", label, level, normal * scale, 0.5 * scale)
            xp.maximum(fitted.reshape(out[nodes].shape), 0.0, out=out[nodes])
        return out

    def consumed(self, posted: Array) -> Array:
        """The conditional mean of the posted margin that the bank's default would use up."""
        xp, out = self._learner.backend.xp, self._learner.backend.xp.empty_like(self._move)
        for nodes, given in self._fits():
            label = xp.maximum(xp.minimum(-self._move[nodes], posted[nodes]), 0.0)
            fitted = given.mean("consumed", label.reshape(1, 1, -1)).reshape(label.shape)
            out[nodes] = xp.maximum(xp.minimum(fitted, posted[nodes]), 0.0)
        return out

    def _fits(self) -> Iterator[tuple[slice, Conditioning]]:
        xp, (nodes, sides, paths) = self._learner.backend.xp, self._move.shape
        at_once = max(_SAMPLES_A_FIT // (sides * paths), 1)
        for first in range(0, nodes, at_once):
            some = slice(first, first + at_once)
            features = xp.empty((2, *self.scale[some].shape))
            features[0], features[1] = self.scale[some], self._usual[some, :, None]
            yield some, self._learner.given((self._name, "gap", first), features.reshape(1, 2, -1))
