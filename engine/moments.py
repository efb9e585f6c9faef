"""The model's variances and covariances between any two times, in closed form.

Times are years from today, and broadcast against each other. These moments are the same under every
pricing measure.
"""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.model import Model
from engine.volatility import Volatility, pieces, reach

Years = Floats | float


class _Load(NamedTuple):
    """At time u it takes a factor's noise times  level + slope x B(horizon - u)."""

    factor: str
    level: float
    slope: float = 0.0
    mean_reversion: float = 0.0
    horizon: Years = 0.0

    def seen_from(self, times: Floats) -> tuple[Floats, Floats]:
        """The level and slope that it has with each given time for its horizon."""
        left = np.asarray(self.horizon)[..., None] - times
        decay = np.exp(-self.mean_reversion * left)
        return self.level + self.slope * reach(self.mean_reversion, left), self.slope * decay


@dataclass(frozen=True)
class Noise:
    """The random part of a Gaussian quantity. Noises add and subtract."""

    loads: tuple[_Load, ...] = ()

    def __add__(self, other: "Noise") -> "Noise":
        return Noise(self.loads + other.loads)

    def __sub__(self, other: "Noise") -> "Noise":
        turned = (load._replace(level=-load.level, slope=-load.slope) for load in other.loads)
        return Noise((*self.loads, *turned))


class Moments:
    def __init__(self, model: Model, today: dt.date, currency: str) -> None:
        """`currency` is the book's, in which FX factors are quoted."""
        self._model, self._currency = model, currency
        self._curves = {name: terms.curve(today) for name, terms in model.volatility_terms.items()}

    def volatility(self, factor: str) -> Volatility:
        """Of rate:CCY, fx:CCY or asset:NAME."""
        return self._curves[factor]

    def state(self, currency: str, time: Years) -> Noise:
        """Of the short rate at a time."""
        reversion = self._model.rates[currency].mean_reversion
        return Noise((_Load(f"rate:{currency}", 1.0, -reversion, reversion, time),))

    def bond(self, currency: str, maturity: Years) -> Noise:
        """Of the log price of a zero-coupon bond, over that of cash rolled at the short rate."""
        reversion = self._model.rates[currency].mean_reversion
        return Noise((_Load(f"rate:{currency}", 0.0, -1.0, reversion, maturity),))

    def spot(self, factor: str) -> Noise:
        """Of the log of fx:CCY or asset:NAME, without what the rates in its drift add."""
        return Noise(() if factor == f"fx:{self._currency}" else (_Load(factor, 1.0),))

    def fx_forward(self, base: str, quote: str, delivery: Years) -> Noise:
        """Of the log of the forward price of `base` in `quote`."""
        bought, sold = (self.spot(f"fx:{c}") + self.bond(c, delivery) for c in (base, quote))
        return bought - sold

    def asset_forward(self, asset: str, currency: str, delivery: Years) -> Noise:
        """Of the log of an asset's forward price in its own currency."""
        return self.spot(f"asset:{asset}") - self.bond(currency, delivery)

    def covariance(self, first: Noise, second: Noise, start: Years, end: Years) -> Floats:
        """Of what two noises gather from `start` to `end`, which lies beyond neither's horizon."""
        period = np.asarray(start, np.float64), np.maximum(start, end, dtype=np.float64)
        total = np.zeros(period[1].shape)
        for one in first.loads:
            for other in second.loads:
                if rho := self._model.correlation(one.factor, other.factor):
                    total = total + rho * self._overlap(one, other, *period)
        return total

    def variance(self, noise: Noise, start: Years, end: Years) -> Floats:
        # Perfectly correlated factors may cancel to a hair below zero.
        return np.maximum(self.covariance(noise, noise, start, end), 0.0)

    def state_variance(self, currency: str, start: Years, end: Years) -> Floats:
        """Of the short rate at `end`, given all that is known at `start`."""
        return self.variance(self.state(currency, end), start, end)

    def fx_variance(
        self, base: str, quote: str, start: Years, end: Years, delivery: Years | None = None
    ) -> Floats:
        """Of the log forward for `delivery`, which is `end` unless given."""
        forward = self.fx_forward(base, quote, end if delivery is None else delivery)
        return self.variance(forward, start, end)

    def asset_variance(
        self, asset: str, currency: str, start: Years, end: Years, delivery: Years | None = None
    ) -> Floats:
        """Of the log forward for `delivery`, which is `end` unless given."""
        forward = self.asset_forward(asset, currency, end if delivery is None else delivery)
        return self.variance(forward, start, end)

    def _overlap(self, one: _Load, other: _Load, start: Floats, end: Floats) -> Floats:
        first, second = self.volatility(one.factor), self.volatility(other.factor)
        changes = tuple(sorted({*first.changes, *second.changes}))
        ends = np.array([*changes, np.inf])
        begin, finish = pieces(changes, start, end)
        years, a, b = finish - begin, one.mean_reversion, other.mean_reversion
        (p, q), (r, s) = one.seen_from(finish), other.seen_from(finish)
        area_a, area_b = _reach_area(a, years), _reach_area(b, years)
        both = _reach_product_area(a, b, years, area_a + area_b)
        areas = p * r * years + q * r * area_a + p * s * area_b + q * s * both
        total: Floats = (first.at(ends) * second.at(ends) * areas).sum(axis=-1)
        return total


def _reach_area(a: float, years: Floats) -> Floats:
    """The integral of B. Its closed form cancels badly at slow reversion, where a series serves."""
    z = a * years
    series = years**2 * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720))))
    return np.where(z < 1e-2, series, (years - reach(a, years)) / a) if a else series


def _reach_product_area(a: float, b: float, years: Floats, areas: Floats) -> Floats:
    """The integral of the product of two B, given the sum of their own integrals."""
    z = (a + b) * years
    series = years**3 * (1 / 3 - z / 8 + years**2 * ((a * a + b * b) / 30 + a * b / 20))
    if not a + b:
        return series
    return np.where(z < 1e-3, series, (areas - reach(a, years) * reach(b, years)) / (a + b))
