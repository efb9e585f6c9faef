"""A learner that is poor on purpose, to show that validation can fail.

Its basis is the constant alone: it reads neither the features nor the guesses.
"""

from collections.abc import Hashable, Sequence

from engine.arrays import Array
from engine.learning.learner import Learner


class Constant:
    def __init__(self, learner: Learner, key: Hashable, features: Array) -> None:
        self._learner, self._key, self._xp = learner, key, learner.backend.xp

    def mean(self, name: str, labels: Array) -> Array:
        means = self._learner.keep((self._key, name), lambda: labels.mean(axis=-1, keepdims=True))
        return self._xp.zeros(labels.shape) + means

    def quantile(
        self,
        name: str,
        label: Array,
        level: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float] = (),
    ) -> Array:
        quantiles = self._learner.keep(
            (self._key, name), lambda: self._xp.quantile(label, level, axis=1)
        )
        return self._xp.zeros(label.shape) + quantiles[:, None]

    def margin(
        self,
        label: Array,
        level: float,
        sign: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float],
    ) -> Array:
        return self.quantile(f"quantile {sign}", label, level, guess, scale, bandwidths)
