"""Today's market: curves, FX rates, assets, credit and past fixings."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.curves.tenors import CdsTenor, DepositTenor, FraPeriod, Tenor, spellings
from engine.errors import Problem, Refusal
from engine.terms import (
    DAYS_PER_YEAR,
    Currency,
    Name,
    Number,
    Pillar,
    Quantity,
    Rate,
    Terms,
    digest_of,
    fraction,
    optional,
    pillar_date,
)

HazardRate = Annotated[Number, fraction(0, 10)]
Recovery = Annotated[Number, fraction(0, 1)]
Spread = Annotated[Number, fraction(0, 1)]
_INSTRUMENTS = ("deposit_rates", "fra_rates", "ois_rates", "swap_rates")
_EITHER_HAZARD = 'give either hazard_rate, or hazard_rates by pillar as in {"5Y": 0.02}'


@dataclass(frozen=True, eq=False)
class RateCurve:
    """A rate that is constant up to each time, in years from today, and stays at its last.

    As a key it stands for itself alone: a market gives the same object for the same quotes.
    """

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


class ZeroCurve(Terms):
    """A currency's discount curve or an index's projection curve, with flat forwards.

    It is given by zero rates, continuously compounded on ACT/365F, or by instruments at par.
    """

    zero_rate: Rate | None = None
    zero_rates: dict[Pillar, Rate] | None = None
    deposit_rates: dict[DepositTenor, Rate] | None = optional()
    fra_rates: dict[FraPeriod, Rate] | None = optional()
    ois_rates: dict[Tenor, Rate] | None = optional()
    swap_rates: dict[Tenor, Rate] | None = optional()

    @model_validator(mode="after")
    def _in_one_way(self) -> Self:
        if (self.zero_rate is not None) + bool(self.zero_rates) + bool(self.instruments()) != 1:
            raise ValueError(
                'give either zero_rate, or zero_rates by pillar as in {"5Y": 0.02}, '
                f"or quotes by tenor among {', '.join(_INSTRUMENTS)}"
            )
        return self

    def instruments(self) -> dict[str, Mapping[str, float]]:
        """The quotes to bootstrap, by field and tenor."""
        return {kind: quotes for kind in _INSTRUMENTS if (quotes := getattr(self, kind))}

    def forwards(self, today: dt.date) -> RateCurve:
        """Of zero rates alone. `Portfolio` gives the curve however it is quoted."""
        if self.zero_rate is not None:
            return RateCurve.flat(self.zero_rate)
        if not self.zero_rates:
            raise TypeError("This curve is bootstrapped: use Portfolio.discount_curve.")
        times, zeros = by_pillar(self.zero_rates, today)
        return RateCurve(times, np.diff(times * zeros, prepend=0) / np.diff(times, prepend=0))


class HazardCurve(Terms):
    """A default intensity: flat, or constant up to each pillar."""

    hazard_rate: HazardRate | None = None
    hazard_rates: dict[Pillar, HazardRate] | None = None

    @model_validator(mode="after")
    def _in_one_way(self) -> Self:
        if (self.hazard_rate is None) == (not self.hazard_rates):
            raise ValueError(_EITHER_HAZARD)
        return self

    def hazards(self, today: dt.date) -> RateCurve:
        """Of hazard rates alone. `Portfolio` gives a name's curve however it is quoted."""
        if self.hazard_rate is not None:
            return RateCurve.flat(self.hazard_rate)
        if not self.hazard_rates:
            raise TypeError("This curve rests on others: use Portfolio.hazard_curve.")
        return RateCurve(*by_pillar(self.hazard_rates, today))


class Credit(HazardCurve):
    """The credit of the bank, a client or a sector: hazard rates, CDS spreads or a proxy."""

    recovery: Recovery
    cds_spreads: dict[CdsTenor, Spread] | None = optional()
    cds_currency: Currency | None = optional()
    """Whose curve discounts the CDS; by default the book's."""
    proxy: Name | None = optional()
    """The name whose hazard rate it follows."""
    hazard_scale: Annotated[Number, Field(gt=0, le=20)] | None = optional()
    hazard_add_on: Spread | None = optional()

    @model_validator(mode="after")
    def _in_one_way(self) -> Self:
        ways = self.hazard_rate is not None, self.hazard_rates, self.cds_spreads, self.proxy
        if sum(map(bool, ways)) != 1:
            raise ValueError(f"{_EITHER_HAZARD}, or cds_spreads by tenor, or the name of a proxy")
        if not self.proxy and (self.hazard_scale, self.hazard_add_on) != (None, None):
            raise ValueError("hazard_scale and hazard_add_on adjust a proxy; leave them out")
        if self.cds_currency and not self.cds_spreads:
            raise ValueError("cds_currency describes cds_spreads, and there are none; leave it out")
        if self.cds_spreads and self.recovery == 1:
            raise ValueError("with full recovery a spread implies no hazard; give one below 1")
        return self

    def following(self, source: RateCurve) -> RateCurve:
        """The hazard rate of a name on a proxy, from that of its source."""
        rates = (self.hazard_scale or 1) * source.rates + (self.hazard_add_on or 0)
        return RateCurve(source.times, np.maximum(rates, 0))


class Asset(Terms):
    """An index or a share. It drifts at its currency's short rate less `carry_yield`."""

    currency: Currency
    spot: Quantity
    carry_yield: Rate = 0.0


@dataclass(frozen=True)
class Market:
    """The latest quote of everything observed so far. Tenor pillars roll with the date."""

    curves: Mapping[str, ZeroCurve] = field(default_factory=dict)
    """By currency (EUR) to discount, and by index (EUR-6M) to project."""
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

    def projecting(self, index: str, currency: str) -> str:
        """The name of the curve that projects an index: its own, or else its currency's."""
        own = (name for name in spellings(index) if name.startswith(f"{currency}-"))
        return next((name for name in own if name in self.curves), currency)

    def credit_terms(self, name: str) -> tuple[Credit, ...]:
        """All that a name's hazard curve rests on, beside the discount curves."""
        own = self.credit.get(name)
        if own is None:
            return ()
        return (own, *self.credit_terms(own.proxy)) if own.proxy else (own,)

    def proxies(self) -> dict[str, str]:
        """The source of each name that is on a proxy."""
        return {name: own.proxy for name, own in sorted(self.credit.items()) if own.proxy}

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
