"""The volatility terms of the model: flat, or constant up to each pillar."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.market import by_pillar
from engine.terms import Number, Pillar, Terms, fraction

HIGHEST_RATE_VOLATILITY, HIGHEST_LOGNORMAL_VOLATILITY = 0.2, 2.0
MeanReversion = Annotated[Number, Field(ge=0, le=5)]
_RateVolatility = Annotated[Number, fraction(0, HIGHEST_RATE_VOLATILITY)]
_LognormalVolatility = Annotated[Number, fraction(0, HIGHEST_LOGNORMAL_VOLATILITY)]
# The form that is not used stays out of the text, and so out of the digest.
_IF_GIVEN = Field(exclude_if=lambda value: value is None)


def reach(mean_reversion: float, years: Floats) -> Floats:
    """Hull-White's B: how far a bond's log price falls for a unit rise in the short rate."""
    return -np.expm1(-mean_reversion * years) / mean_reversion if mean_reversion else years


class Volatility(NamedTuple):
    """A level up to each change, in years from today, and one more level beyond the last."""

    changes: tuple[float, ...]
    levels: tuple[float, ...]

    def at(self, years: Floats) -> Floats:
        """The level that holds up to each given time."""
        return np.array(self.levels)[np.searchsorted(self.changes, years)]

    def typical(self, start: Floats, end: Floats) -> Floats | float:
        """The root of its mean square between two times."""
        if not self.changes:
            return self.levels[0]
        first, last = pieces(self.changes, start, end)
        mean: Floats = (np.square(self.levels) * (last - first)).sum(axis=-1) / (end - start)
        return np.sqrt(mean)


def pieces(changes: tuple[float, ...], start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """[..., piece]: where each begins and ends, cut to a period. One outside it has no length."""
    edges = np.clip([-np.inf, *changes, np.inf], start[..., None], end[..., None])
    return edges[..., :-1], edges[..., 1:]


def _require_one(flat: float | None, pillars: Mapping[str, float] | None) -> None:
    if (flat is None) == (not pillars):
        raise ValueError('give either volatility, or volatilities by pillar as in {"5Y": 0.01}')


def _curve(flat: float | None, pillars: Mapping[str, float] | None, today: dt.date) -> Volatility:
    if flat is not None:
        return Volatility((), (flat,))
    times, levels = by_pillar(pillars or {}, today)
    moves = np.flatnonzero(np.diff(levels))
    return Volatility(tuple(times[moves].tolist()), (*levels[moves].tolist(), float(levels[-1])))


class HullWhite(Terms):
    """One-factor Hull-White, fitted to the curve. The volatility is absolute: 0.01 is 100 bp."""

    mean_reversion: MeanReversion
    volatility: Annotated[_RateVolatility | None, _IF_GIVEN] = None
    volatilities: Annotated[dict[Pillar, _RateVolatility] | None, _IF_GIVEN] = None

    @model_validator(mode="after")
    def _flat_or_by_pillar(self) -> Self:
        _require_one(self.volatility, self.volatilities)
        return self

    def curve(self, today: dt.date) -> Volatility:
        return _curve(self.volatility, self.volatilities, today)


class Lognormal(Terms):
    """The volatility of the spot price. That of a forward also holds the rates'."""

    volatility: Annotated[_LognormalVolatility | None, _IF_GIVEN] = None
    volatilities: Annotated[dict[Pillar, _LognormalVolatility] | None, _IF_GIVEN] = None

    @model_validator(mode="after")
    def _flat_or_by_pillar(self) -> Self:
        _require_one(self.volatility, self.volatilities)
        return self

    def curve(self, today: dt.date) -> Volatility:
        return _curve(self.volatility, self.volatilities, today)
