"""The learner: all that the engine estimates across paths goes through it.

It keeps each estimate under a key. A learner built on those estimates applies them to fresh paths
and fits nothing. How it fits is up to its `Conditioning`.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

from engine.arrays import Array
from engine.compute.backend import Backend
from engine.learning.linear import Regression

Estimate = TypeVar("Estimate")
Estimates = dict[Hashable, Any]


class Conditioning(Protocol):
    """Fits on one set of features. Each is kept under the features' key and its own name."""

    def mean(self, name: str, labels: Array) -> Array:
        """The conditional mean of labels[group, label, sample]."""

    def quantile(
        self,
        name: str,
        label: Array,
        level: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float] = ...,
    ) -> Array:
        """The conditional quantile of label[group, sample]; see `fit_quantile`."""

    def margin(
        self,
        label: Array,
        level: float,
        sign: float,
        guess: Array,
        scale: Array,
        bandwidths: Sequence[float],
    ) -> Array:
        """A quantile of `label`, which is `sign` times a move that has no atoms.

        The first two features are the move's deviation and its usual size, at any level and sign.
        """


Method = Callable[["Learner", Hashable, Array], Conditioning]


class Learner:
    def __init__(
        self, backend: Backend, estimates: Estimates | None = None, method: Method = Regression
    ) -> None:
        self.backend, self._method = backend, method
        self.estimates = {} if estimates is None else estimates

    def keep(self, key: Hashable, estimate: Callable[[], Estimate]) -> Estimate:
        if key not in self.estimates:
            self.estimates[key] = estimate()
        kept: Estimate = self.estimates[key]
        return kept

    def given(self, key: Hashable, features: Array) -> Conditioning:
        """Features are [group, feature, sample], all in money."""
        return self._method(self, key, features)
