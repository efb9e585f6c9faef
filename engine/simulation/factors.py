"""Correlated Brownian factors."""

import math
from collections.abc import Callable

import numpy as np

from engine.arrays import Array, Floats
from engine.model import Model

_NEGLIGIBLE = 1e-12


class Factors:
    """Each factor as a mix of independent motions, which are keyed by the factors' own names."""

    def __init__(self, model: Model) -> None:
        self._names, self._matrix = model.correlation_matrix()
        self._position = {name: position for position, name in enumerate(self._names)}
        self._lower = _cholesky(self._matrix)

    def correlation(self, first: str, second: str) -> float:
        if first in self._position and second in self._position:
            return float(self._matrix[self._position[first], self._position[second]])
        return float(first == second)

    def mixed(self, factor: str, independent: Callable[[str], Array]) -> Array:
        """A factor's normals, given a source of independent ones by name."""
        if factor not in self._position:
            return independent(factor)
        weights = zip(self._names, self._lower[self._position[factor]].tolist(), strict=True)
        first, *others = [(name, weight) for name, weight in weights if weight]
        total = independent(first[0]) * first[1]
        for name, weight in others:
            total += independent(name) * weight
        return total


def _cholesky(matrix: Floats) -> Floats:
    """LAPACK refuses a singular matrix, yet a correlation of one is valid."""
    lower = np.zeros_like(matrix)
    for column in range(len(matrix)):
        done = lower[column:, :column] * lower[column, :column]
        rest = matrix[column:, column] - done.sum(axis=1)
        if rest[0] > _NEGLIGIBLE:
            lower[column:, column] = rest / math.sqrt(rest[0])
    return lower
