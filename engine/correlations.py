"""Correlations among the market's factors, and of default intensities with them.

An intensity is conditioned on the market, and given the market it is independent of the others.
So the matrix that is factored is the market's alone, however many names there are.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from engine.arrays import Floats
from engine.terms import Name, Number, Terms

_INTENSITIES = ("credit:", "shock:")
_EIGENVALUE_TOLERANCE, _NEGLIGIBLE, _UNEXPLAINED = 1e-10, 1e-12, 1e-6


class Correlation(Terms):
    between: tuple[Name, Name]
    value: Annotated[Number, Field(ge=-1, le=1)]

    @property
    def intensity(self) -> str | None:
        """Its factor that drives a default intensity, if it has one."""
        return next((factor for factor in self.between if factor.startswith(_INTENSITIES)), None)


def market_matrix(correlations: Iterable[Correlation]) -> tuple[list[str], Floats]:
    """The market's factors that are correlated with one another, and their matrix."""
    pairs = [pair for pair in correlations if pair.intensity is None]
    factors = sorted({factor for pair in pairs for factor in pair.between})
    matrix = np.eye(len(factors))
    for pair in pairs:
        first, second = (factors.index(factor) for factor in pair.between)
        matrix[first, second] = matrix[second, first] = pair.value
    return factors, matrix


def cholesky(matrix: Floats) -> Floats:
    """LAPACK refuses a singular matrix, yet a correlation of one is valid."""
    lower = np.zeros_like(matrix)
    for column in range(len(matrix)):
        done = lower[column:, :column] * lower[column, :column]
        rest = matrix[column:, column] - done.sum(axis=1)
        if rest[0] > _NEGLIGIBLE:
            lower[column:, column] = rest / math.sqrt(rest[0])
    return lower


def intensity_loadings(correlations: Sequence[Correlation]) -> dict[str, dict[str, float]]:
    """By intensity: its weights on the independent motions that the market's factors mix.

    They are the row that it would add to the market's Cholesky factor.
    """
    given: dict[str, dict[str, float]] = defaultdict(dict)
    for pair in correlations:
        if pair.value and (own := pair.intensity):
            given[own][pair.between[1 - pair.between.index(own)]] = pair.value
    factors, matrix = market_matrix(correlations)
    lower = cholesky(matrix).tolist()
    return {own: _row(own, wanted, factors, lower) for own, wanted in given.items()}


def _row(
    own: str, wanted: Mapping[str, float], factors: Sequence[str], lower: Sequence[Sequence[float]]
) -> dict[str, float]:
    weights: list[float] = []
    missed = 0.0
    for position, (factor, row) in enumerate(zip(factors, lower, strict=True)):
        rest = wanted.get(factor, 0.0) - sum(a * b for a, b in zip(row, weights, strict=False))
        # A factor that the earlier ones determine has no motion of its own to load on.
        weights.append(rest / row[position] if row[position] else 0.0)
        missed += 0.0 if row[position] else abs(rest)
    loadings = {**wanted, **dict(zip(factors, weights, strict=True))}
    if missed > _UNEXPLAINED or sum(w * w for w in loadings.values()) > 1 + _EIGENVALUE_TOLERANCE:
        raise ValueError(
            f"the correlation matrix of {own} and the market is not positive semi-definite, with "
            f"zero for each pair that is not given; weaken its correlations with "
            f"{', '.join(sorted(wanted))}, or give those with the factors that move with them"
        )
    return {factor: loadings[factor] for factor in sorted(loadings) if loadings[factor]}


def check_correlations(
    correlations: Sequence[Correlation], market: Sequence[str], intensities: Collection[str]
) -> None:
    """Raise a ValueError unless they pair known factors, and can all hold at once."""
    seen = set()
    for pair in correlations:
        for factor in pair.between:
            if factor not in intensities and factor not in market:
                raise ValueError(_unknown(factor, market))
        if pair.between[0] == pair.between[1]:
            raise ValueError(f"{pair.between[0]} is paired with itself")
        if all(factor in intensities for factor in pair.between):
            raise ValueError(
                f"{' and '.join(pair.between)} are both intensities; correlate each with a "
                "market factor, or put their names in a common shock"
            )
        if frozenset(pair.between) in seen:
            raise ValueError(f"the pair {' and '.join(pair.between)} is given twice")
        seen.add(frozenset(pair.between))
    factors, matrix = market_matrix(correlations)
    if factors:
        values, vectors = np.linalg.eigh(matrix)
        if values[0] < -_EIGENVALUE_TOLERANCE:
            culprits = [f for f, w in zip(factors, vectors[:, 0], strict=True) if abs(w) > 0.1]
            raise ValueError(
                f"the correlation matrix is not positive semi-definite (eigenvalue "
                f"{values[0]:.3g}); weaken the correlations among {', '.join(culprits)}"
            )
    intensity_loadings(correlations)


def _unknown(factor: str, market: Sequence[str]) -> str:
    kind, _, name = factor.partition(":")
    if kind == "credit":
        return (
            f"{name!r} has no CIR terms, so its intensity does not move and cannot be correlated; "
            "correct the name, or give its mean_reversion and volatility under credit"
        )
    if kind == "shock":
        return (
            f"no common shock with CIR terms has the label {name!r}; give one that label, a "
            "mean_reversion and a volatility"
        )
    return f"{factor!r} is not among the factors: {', '.join(market)}"
