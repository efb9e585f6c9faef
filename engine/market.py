"""Today's market: curves, FX rates, assets, credit and past fixings."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from engine.arrays import Floats
from engine.errors import Problem, Refusal
from engine.terms import (
    DAYS_PER_YEAR,
    Currency,
    Number,
    Pillar,
    Quantity,
    Rate,
    Terms,
    digest_of,
    fraction,
    pillar_date,
)

HazardRate = Annotated[Number, fraction(0, 10)]
Recovery = Annotated[Number, fraction(0, 1)]


@dataclass(frozen=True)
class RateCurve:
    """A rate that is constant up to each time, in years from today, and stays at its last."""

    times: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "RateCurve":
        return cls(np.ones(1), np.array([rate]))

    def at(self, years: Floats) -> Floats:
        """The rate that holds up to each given time."""
        return self.rates[np.minimum(np.searchsorted(self.times, years), len(self.times) - 1)]

    def integral(self, years: Floats) -> Floats:
        knots = np.concatenate([[0.0], self.times])
        totals = np.concatenate([[0.0], np.cumsum(self.rates * np.diff(knots))])
        beyond = self.rates[-1] * np.maximum(years - knots[-1], 0)
        result: Floats = np.interp(years, knots, totals) + beyond
        return result

    def decay(self, years: Floats) -> Floats:
        """The discount factor, or the survival probability. It is 1 up to today."""
        return np.exp(-self.integral(years))

    def minus(self, other: "RateCurve") -> "RateCurve":
        times = np.union1d(self.times, other.times)
        return RateCurve(times, self.at(times) - other.at(times))


def check_pillars(quotes: Mapping[str, float] | None, today: dt.date) -> None:
    """Refuse two quotes for one date, on the day of their observation."""
    days: dict[dt.date, tuple[str, float]] = {}
    for pillar, quote in (quotes or {}).items():
        twin, other = days.setdefault(pillar_date(pillar, today), (pillar, quote))
        if other != quote:
            cause = f"The pillars {twin} and {pillar} fall on one date and differ."
            raise Refusal(Problem(cause=cause, remedy="Keep one of them."))


def by_pillar(quotes: Mapping[str, float], today: dt.date) -> tuple[Floats, Floats]:
    """Times and quotes of the pillars still ahead; of the last one, if all have passed.

    A rolling tenor may come to meet another pillar. Their quotes are averaged for that day.
    """
    days: dict[int, list[float]] = defaultdict(list)
    for pillar in sorted(quotes):
        days[(pillar_date(pillar, today) - today).days].append(quotes[pillar])
    ahead = sorted(day for day in days if day > 0) or [max(days)]
    return np.maximum(ahead, 1) / DAYS_PER_YEAR, np.array(
        [sum(days[day]) / len(days[day]) for day in ahead]
    )


def _require_one(flat: float | None, pillars: Mapping[str, float] | None, name: str) -> None:
    if (flat is None) == (not pillars):
        raise ValueError(f'give either {name}, or {name}s by pillar as in {{"5Y": 0.02}}')


class ZeroCurve(Terms):
    """Zero rates, continuously compounded on ACT/365F, with flat forwards between pillars."""

    zero_rate: Rate | None = None
    zero_rates: dict[Pillar, Rate] | None = None

    @model_validator(mode="after")
    def _flat_or_by_pillar(self) -> Self:
        _require_one(self.zero_rate, self.zero_rates, "zero_rate")
        return self

    def forwards(self, today: dt.date) -> RateCurve:
        if self.zero_rate is not None:
            return RateCurve.flat(self.zero_rate)
        times, zeros = by_pillar(self.zero_rates or {}, today)
        return RateCurve(times, np.diff(times * zeros, prepend=0) / np.diff(times, prepend=0))


class HazardCurve(Terms):
    """A default intensity: flat, or constant up to each pillar."""

    hazard_rate: HazardRate | None = None
    hazard_rates: dict[Pillar, HazardRate] | None = None

    @model_validator(mode="after")
    def _flat_or_by_pillar(self) -> Self:
        _require_one(self.hazard_rate, self.hazard_rates, "hazard_rate")
        return self

    def hazards(self, today: dt.date) -> RateCurve:
        if self.hazard_rate is not None:
            return RateCurve.flat(self.hazard_rate)
        return RateCurve(*by_pillar(self.hazard_rates or {}, today))


class Credit(HazardCurve):
    """The quoted credit of the bank or of a client."""

    recovery: Recovery


class Asset(Terms):
    """An index or a share. It drifts at its currency's short rate less `carry_yield`."""

    currency: Currency
    spot: Quantity
    carry_yield: Rate = 0.0


@dataclass(frozen=True)
class Market:
    """The latest quote of everything observed so far. Tenor pillars roll with the date."""

    curves: Mapping[str, ZeroCurve] = field(default_factory=dict)
    fx: Mapping[str, float] = field(default_factory=dict)
    """Units of the book's currency per unit, for exchange today."""
    assets: Mapping[str, Asset] = field(default_factory=dict)
    credit: Mapping[str, Credit] = field(default_factory=dict)
    fixings: Mapping[str, Mapping[dt.date, float]] = field(default_factory=dict)
    """By index (EUR-6M), by currency for all of its indices (EUR), or by asset."""

    def updated(self, newer: "Market") -> "Market":
        """This market with newer quotes laid over it."""
        fixings = {k: {**self.fixings.get(k, {}), **days} for k, days in newer.fixings.items()}
        return Market(
            curves={**self.curves, **newer.curves},
            fx={**self.fx, **newer.fx},
            assets={**self.assets, **newer.assets},
            credit={**self.credit, **newer.credit},
            fixings={**self.fixings, **fixings},
        )

    @cached_property
    def price_digest(self) -> str:
        """Of all but credit."""
        fixings = {index: sorted(days.items()) for index, days in self.fixings.items()}
        return _digest(self.curves, self.fx, self.assets, fixings)

    @cached_property
    def digest(self) -> str:
        return digest_of(self.price_digest, _digest(self.credit))


def _digest(*sections: Mapping[str, object]) -> str:
    parts: list[object] = []
    for quotes in sections:
        parts.append(len(quotes))
        for name in sorted(quotes):
            parts += [name, quotes[name]]
    return digest_of(*parts)
