"""The regression learner: means and quantiles that are linear in the features."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from engine.arrays import Array, Floats
from engine.learning.products import combine, cross
from engine.learning.quantile import fit_quantile
from engine.learning.regression import solve_normal_equations

if TYPE_CHECKING:
    from engine.learning.learner import Learner

ROUNDS = (0.5, 0.2, 0.1)
"""The bandwidths for a label with atoms."""


class Regression:
    def __init__(self, learner: "Learner", key: Hashable, features: Array) -> None:
        self._learner, self._key, self._features = learner, key, features
        self._backend = learner.backend
        self._gram: Floats | None = None

    def mean(self, name: str, labels: Array) -> Array:
        def fit() -> Floats:
            gram, right = cross(self._backend, self._features, labels, gram=self._gram is None)
            self._gram = gram if self._gram is None else self._gram
            return solve_normal_equations(self._gram, right)

        return combine(self._backend, self._learner.keep((self._key, name), fit), self._features)

    def quantile(
        self,
        name: str,
        label: Array,
        level: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float] = ROUNDS,
    ) -> Array:
        key, estimates = (self._key, name), self._learner.estimates
        if key in estimates:
            return guess + combine(self._backend, estimates[key], self._features)[:, 0]
        estimates[key], fitted = fit_quantile(
            self._backend, self._features, label, level, guess, scale, bandwidths
        )
        return fitted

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
