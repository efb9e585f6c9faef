"""Rate options as decisions: on a day, the holder may take a portfolio of bonds.

Let u be the currency's state at a time t, over its standard deviation. In the currency's unit a
bond due at T is then worth its value today x exp(-s u - s² / 2), with s = B(T - t) x that
deviation. A portfolio changes sign once as u rises, so an option on it is a sum over its bonds
(Jamshidian).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from engine.arrays import Floats, Ints
from engine.exposure.claims import Claims
from engine.model import reach
from engine.portfolio import Portfolio

FAR = 40.0
"""A boundary this many deviations out is never crossed."""
_MOST_ROUNDS, _STRIDE, _TINY = 60, 4.0, 1e-200


class Bonds(NamedTuple):
    """In order of decision. Amounts are the holder's, at today's value in the book's currency."""

    decision: Ints
    amount: Floats
    due: Floats
    paid: Floats
    """When the flow that it stands for is paid. Any time a year after the decision is as good."""
    timed: Floats
    """The amount times the true time of that payment."""


def runs(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every number from each `first` up to its `stop`, after the position of that pair."""
    sizes = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first + sizes - np.cumsum(sizes))[owner]


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where the bottom is, as with no volatility."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), 0.0)


@dataclass(frozen=True)
class Decisions:
    """Those of some options in one currency. An option's stand together, in order of time."""

    portfolio: Portfolio
    currency: str
    leg: Ints
    """Its position in the family."""
    time: Floats
    sign: Floats
    """One if the bank is the holder; else minus one."""
    side: Floats
    """One if the holder gains as rates rise; else minus one."""
    opens: Ints
    """One for an option's first decision; else zero."""
    ends: Floats
    """The time of the last payment that exercise brings."""
    bonds: Bonds
    physical: Ints
    """The decisions that deliver a swap. Any other pays the bonds' value when it `ends`."""
    swaps: Claims | None = None
    """What those deliver to the bank, numbered as they are in `physical`."""

    @property
    def reversion(self) -> float:
        return self.portfolio.model.rates[self.currency].mean_reversion

    @cached_property
    def variance(self) -> Floats:
        return self.portfolio.moments.state_variance(self.currency, 0.0, self.time)

    @cached_property
    def starts(self) -> Ints:
        """Where each decision's bonds begin; then where the last one's stop."""
        return np.searchsorted(self.bonds.decision, np.arange(len(self.time) + 1))

    @cached_property
    def later(self) -> Ints:
        """How many decisions of the same option follow each."""
        option = np.cumsum(self.opens) - 1
        left: Ints = np.cumsum(np.bincount(option))[option] - 1 - np.arange(len(option))
        return left

    @cached_property
    def is_european(self) -> np.typing.NDArray[np.bool_]:
        alone: np.typing.NDArray[np.bool_] = (self.opens == 1) & (self.later == 0)
        return alone

    def spread(self, chosen: Ints, due: Floats) -> Floats:
        """The deviation of a log bond price at some decisions."""
        deviation = np.sqrt(self.variance[chosen])
        spread: Floats = reach(self.reversion, due - self.time[chosen]) * deviation
        return spread

    @cached_property
    def spreads(self) -> Floats:
        return self.spread(self.bonds.decision, self.bonds.due)

    def correlation(self, chosen: Ints, time: Floats, variance: Floats) -> Floats:
        """Between the states at some decisions and at other times, which have these variances."""
        own, gap = self.variance[chosen], time - self.time[chosen]
        early, late = np.where(gap < 0, variance, own), np.where(gap < 0, own, variance)
        rho: Floats = np.exp(-self.reversion * np.abs(gap)) * np.sqrt(ratio(early, late))
        return rho.clip(max=1.0)

    @cached_property
    def break_even(self) -> Floats:
        """The bonds are worth taking where side x (u - this) > 0."""
        owner, amount, s = self.bonds.decision, self.bonds.amount, self.spreads
        count, halves = len(self.time), 2 * owner + (amount < 0)

        def gap_and_slope(u: Floats) -> tuple[Floats, Floats]:
            """The log of what is received over what is paid. It is nearly linear."""
            worth = np.abs(amount) * np.exp(-s * u[owner] - s * s / 2)
            total = np.bincount(halves, worth, 2 * count) + _TINY
            slopes = np.bincount(halves, -s * worth, 2 * count) / total
            return np.log(total[::2]) - np.log(total[1::2]), slopes[::2] - slopes[1::2]

        u, low, high = np.zeros(count), np.full(count, -np.inf), np.full(count, np.inf)
        side = self.side
        # It need not be monotone, so Newton's steps are short, and at most halve the bracket.
        for _ in range(_MOST_ROUNDS):
            gap, slope = gap_and_slope(u)
            low, high = np.where(side * gap <= 0, u, low), np.where(side * gap > 0, u, high)
            step = np.clip(side * gap / np.maximum(side * slope, _TINY), -_STRIDE, _STRIDE)
            half = (high - low) / 2
            last, u = u, np.clip(u - np.clip(step, -half, half), -FAR, FAR)
            if np.abs(u - last).max() < 1e-9:
                break
        return u

    def european_values(self) -> Floats:
        """To the holder today, were each decision its option's only one."""
        boundary, owner = self.break_even, self.bonds.decision
        odds = ndtr(-self.side[owner] * (self.spreads + boundary[owner]))
        return np.bincount(owner, self.bonds.amount * odds, len(self.time)).astype(np.float64)
