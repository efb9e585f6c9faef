"""The members' swap, and the gap that opens on it while a defaulter's book is carried.

With Ŝ the index without its drift, a position ω owes ω·Nom·f(t)·(Ŝ_t − Ŝ_{t+d}) after d years,
discounted to today. A fixing within those years is ignored.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from engine.arrays import Floats
from engine.ccp.terms import ClearingHouse, Margining, months_of
from engine.clearing.waterfall import EAD_ALPHA, EAD_MONTHS


@dataclass(frozen=True)
class Swap:
    maturity: float
    fixings: Floats
    """The start of each period, in years. The first is today."""
    weights: Floats
    """Of each period: its accrual, discounted from its end, times the drift up to its start."""
    notional: float
    """Nom, which makes a leg worth `leg_value`."""
    fixed_rate: float
    spot: float

    @classmethod
    def of(cls, house: ClearingHouse) -> "Swap":
        market, terms = house.market, house.swap
        months, step = months_of(terms.maturity), months_of(terms.frequency)
        fixings, accrual = np.arange(0, months, step) / 12, step / 12
        annuities = accrual * np.exp(-market.zero_rate * (fixings + accrual))
        weights = annuities * np.exp(market.drift * fixings)
        leg = market.spot * float(weights.sum())
        fixed_rate = leg / float(annuities.sum())
        return cls(months / 12, fixings, weights, terms.leg_value / leg, fixed_rate, market.spot)

    def unfixed(self, years: ArrayLike) -> Floats:
        """f(t): the weight of the periods that are fixed after each time."""
        remaining = np.append(np.cumsum(self.weights[::-1])[::-1], 0.0)
        # A sum of months may fall a rounding error short of the fixing that it stands for.
        passed = np.searchsorted(self.fixings, np.asarray(years, float) + 1e-12, side="right")
        return np.asarray(remaining[passed])

    def at_risk(self, years: ArrayLike) -> Floats:
        """Nom·f(t)·S0: the part of a unit's value that moves with Ŝ/S0, discounted to today."""
        return self.notional * self.spot * self.unfixed(years)


class GapFactors(NamedTuple):
    """By position, each as a share of |position| times `Swap.at_risk`."""

    margin: Floats
    """B: initial margin, the quantile of the gap."""
    excess: Floats
    """A: the mean loss beyond that margin."""
    positive: Floats
    """C: the mean positive gap."""


def gap_deviation(house: ClearingHouse, terms: Margining) -> float:
    """Of the index's logarithm, over the days at risk."""
    return float(house.market.volatility * np.sqrt(house.years(terms.days_at_risk)))


def gap_factors(house: ClearingHouse, terms: Margining, positions: ArrayLike) -> GapFactors:
    """Only the positions' signs count: a short loses on the index's long upper tail."""
    long = np.asarray(positions, float) > 0
    v, z = gap_deviation(house, terms), ndtri(terms.im_level)
    quantile = np.where(long, -np.expm1(-v * z - v * v / 2), np.expm1(v * z - v * v / 2))
    margin = np.maximum(quantile, 0.0)  # At a level near a half, a short's quantile is a gain.
    return GapFactors(margin, mean_excess(positions, v, margin), mean_excess(positions, v, 0.0))


def mean_excess(positions: ArrayLike, deviation: float, collateral: ArrayLike) -> Floats:
    """A unit's mean gap beyond its collateral: a put on Ŝ for a long, and a call for a short."""
    side = np.where(np.asarray(positions, float) > 0, -1.0, 1.0)
    # A long can lose no more than the whole index.
    strike = np.maximum(1 + side * np.asarray(collateral, float), np.finfo(float).tiny)
    upper = deviation / 2 - np.log(strike) / deviation
    return np.asarray(side * (ndtr(side * upper) - strike * ndtr(side * (upper - deviation))))


def unit_exposure(swap: Swap, zero_rate: float, years: ArrayLike) -> Floats:
    """The regulatory EAD of a unit for each unit of `GapFactors.excess`, discounted to today.

    It is 1.4 times the mean, over the next twelve months, of the highest expected exposure so far.
    """
    ahead = np.arange(EAD_MONTHS) / EAD_MONTHS
    dates = np.asarray(years, float)[..., None] + ahead
    effective = np.maximum.accumulate(swap.at_risk(dates) * np.exp(zero_rate * ahead), axis=-1)
    total = np.sum(effective * (dates < swap.maturity - 1e-12), axis=-1)
    return np.asarray(EAD_ALPHA / EAD_MONTHS * total)
