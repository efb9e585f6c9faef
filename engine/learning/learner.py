"""The learner: all that the engine estimates across paths goes through it.

It keeps each estimate under a key. A learner built on those estimates applies them to fresh paths
and fits nothing.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.learning.products import combine, cross
from engine.learning.quantile import fit_quantile
from engine.learning.regression import solve_normal_equations

Estimate = TypeVar("Estimate")
Estimates = dict[Hashable, Any]


class Learner:
    def __init__(self, backend: Backend, estimates: Estimates | None = None) -> None:
        self.backend = backend
        self.estimates = {} if estimates is None else estimates

    def keep(self, key: Hashable, estimate: Callable[[], Estimate]) -> Estimate:
        if key not in self.estimates:
            self.estimates[key] = estimate()
        kept: Estimate = self.estimates[key]
        return kept

    def given(self, key: Hashable, features: Array) -> "Conditioning":
        """Features are [group, feature, sample], all in money."""
        return Conditioning(self, key, features)


class Conditioning:
    def __init__(self, learner: Learner, key: Hashable, features: Array) -> None:
        self._learner, self._key, self._features = learner, key, features
        self._backend = learner.backend
        self._gram: Floats | None = None

    def mean(self, name: str, labels: Array) -> Array:
        """The conditional mean of labels[group, label, sample]."""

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
        bandwidths: Sequence[float] = (0.5, 0.2, 0.1),
    ) -> Array:
        """The conditional quantile of label[group, sample]; see `fit_quantile`."""

        key, estimates = (self._key, name), self._learner.estimates
        if key in estimates:
            return guess + combine(self._backend, estimates[key], self._features)[:, 0]
        estimates[key], fitted = fit_quantile(
            self._backend, self._features, label, level, guess, scale, bandwidths
        )
        return fitted
