"""Correlated Brownian factors."""

import datetime as dt
from collections.abc import Callable, Mapping

from engine.arrays import Array
from engine.correlations import cholesky
from engine.model import Model


class Factors:
    """Each factor as a mix of independent motions, which are keyed by the factors' own names."""

    def __init__(self, model: Model, today: dt.date) -> None:
        self._names, self._matrix = model.correlation_matrix()
        self._position = {name: position for position, name in enumerate(self._names)}
        self._lower = cholesky(self._matrix)
        self.volatilities = {k: terms.curve(today) for k, terms in model.volatility_terms.items()}
        self.changes = tuple(sorted({t for v in self.volatilities.values() for t in v.changes}))
        """The times at which any volatility changes."""

    def mixed(self, factors: Mapping[str, float], independent: Callable[[str], Array]) -> Array:
        """The normals of a weighted sum of factors, given a source of independent ones by name."""
        weights = {name: size for name, size in factors.items() if name not in self._position}
        for name in sorted(factors.keys() & self._position.keys()):
            row = zip(self._names, self._lower[self._position[name]].tolist(), strict=True)
            weights |= {k: weights.get(k, 0.0) + factors[name] * w for k, w in row if w}
        (name, weight), *others = sorted(weights.items())
        total = independent(name)
        if weight != 1.0:
            total *= weight
        for name, weight in others:
            total += independent(name) * weight
        return total

    def correlation(self, first: str, second: str) -> float:
        if first in self._position and second in self._position:
            return float(self._matrix[self._position[first], self._position[second]])
        return float(first == second)
