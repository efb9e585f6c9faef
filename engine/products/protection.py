"""The leg into which a credit default swap resolves: its premiums, and what a default pays."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from engine.arrays import Floats, Ints
from engine.products.legs import ContingentLeg, FixedLeg, FloatingLeg
from engine.terms import DAYS_PER_YEAR

if TYPE_CHECKING:
    from engine.contingent.family import Family
    from engine.market import RateCurve


class CreditEvent(NamedTuple):
    """A name's default, as the swaps on it see it."""

    date: dt.date
    posted: dt.date
    """Until then the swaps ran as if the name were alive."""
    recovery: float | None
    """None if no swap needed it."""


class RiskyFlows(NamedTuple):
    """Each is worth its amount x the discount to `pay` x the survival to `lives`.

    Days count from today. A flow runs off evenly from `begin` to `end`: a coupon on one day, and
    what a default would pay over the period that it covers.
    """

    amount: Floats
    pay: Ints
    lives: Ints
    begin: Ints
    end: Ints

    @classmethod
    def joined(cls, parts: Iterable[tuple[Any, ...]]) -> Self:
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))

    def values(self, discount: "RateCurve", hazard: "RateCurve") -> Floats:
        paid = self.amount * discount.decay(self.pay / DAYS_PER_YEAR)
        return paid * hazard.decay(self.lives / DAYS_PER_YEAR)


@dataclass(frozen=True)
class ProtectionLeg(ContingentLeg):
    """Both sides of a swap, since a default ends them together."""

    reference: str
    currency: str
    calendar: str
    notional: float
    """Positive if the bank has bought the protection."""
    spread: float
    days_in_year: float
    start: int
    periods: Ints
    """Where each begins, and then the maturity. The first holds the day after the start."""
    pay: Ints
    rebate_day: int

    @staticmethod
    def family() -> "type[Family[Any]]":
        from engine.contingent.credit.swaps import DefaultSwaps

        return DefaultSwaps

    @property
    def maturity(self) -> int:
        return int(self.periods[-1])

    @property
    def last_day(self) -> int:
        """It stays through its maturity, so that a default on that day finds it."""
        return max(int(self.pay[-1]), self.maturity + 1, self.rebate_day)

    @property
    def daily_premium(self) -> float:
        return self.notional * self.spread / self.days_in_year

    @property
    def accrued_days(self) -> Ints:
        """The last period includes its last day."""
        return np.diff(np.append(self.periods[:-1], self.maturity + 1))

    def running(self) -> FloatingLeg:
        first, accrual = self.periods[:-1], self.accrued_days / self.days_in_year
        notional = np.full(len(first), self.notional)
        return FloatingLeg(
            currency=self.currency,
            index=self.currency,
            notional=notional,
            fixing=first,
            start=first,
            end=self.pay,
            pay=self.pay,
            accrual=accrual,
        )

    def premiums(self) -> FixedLeg:
        """The rebate of what accrued up to and on the start, and then the coupons in full."""
        days = np.append(self.periods[0] - self.start - 1, self.accrued_days)
        pay = np.append(self.rebate_day, self.pay)
        return FixedLeg(self.currency, pay, -self.daily_premium * days)

    def settlement_day(self, default: CreditEvent) -> int:
        from engine.products import schedule

        posted = np.array([default.posted.toordinal()])
        return int(schedule.business_days_before(posted, -1, self.calendar)[0])

    def settled(self, default: CreditEvent) -> FixedLeg:
        """The premiums paid until a default was posted, and one payment for all the rest."""
        premiums, day = self.premiums(), default.date.toordinal()
        paid = premiums.pay <= default.posted.toordinal()
        owed = -self.daily_premium * max(min(day, self.maturity) - self.start, 0)
        if self.start <= day <= self.maturity and default.recovery is not None:
            owed += self.notional * (1 - default.recovery)
        pay = np.append(premiums.pay[paid], self.settlement_day(default))
        rest = owed - premiums.amount[paid].sum()
        return FixedLeg(self.currency, pay, np.append(premiums.amount[paid], rest))

    def certain(self, today: int) -> FixedLeg:
        """The premiums that a name alive today has made certain."""
        premiums = self.premiums()
        known = np.append(self.start, self.pay) <= today
        return FixedLeg(self.currency, premiums.pay[known], premiums.amount[known])

    def risky(self, today: int, recovery: float, hazard: "RateCurve") -> RiskyFlows:
        """All the other flows. A default is taken to come in the middle of its period.

        A period is cut where the hazard rate steps, since only between steps is its run-off even.
        """
        premiums, lives = self.premiums(), np.append(self.start, self.pay)
        open_ = lives > today
        pay = premiums.pay[open_] - today
        due = premiums.amount[open_], pay, lives[open_] - today, pay, pay

        begin = np.maximum(np.append(self.start, self.periods[1:-1]), today)
        ahead = self.periods[1:] > begin
        begin, end = begin[ahead], self.periods[1:][ahead]
        middle = begin + (end - begin) // 2
        accrued = middle - self.periods[:-1][ahead] + (end == self.maturity)
        payoff = self.notional * (1 - recovery) - self.daily_premium * accrued
        edges, steps = np.append(begin, end[-1:]) - today, np.rint(hazard.times * DAYS_PER_YEAR)
        inside = (steps > edges.min(initial=self.maturity)) & (steps < self.maturity - today)
        cuts = np.union1d(edges, steps[inside].astype(np.int64))
        period = np.searchsorted(edges, cuts[:-1], side="right") - 1
        payoff, middle, begin, end = payoff[period], middle[period] - today, cuts[:-1], cuts[1:]
        parts = due, (payoff, middle, begin, begin, end), (-payoff, middle, end, begin, end)
        return RiskyFlows.joined(parts)

    def payoffs(self, today: int, recovery: float, edges: Floats) -> Floats:
        """What a default pays, averaged over the spans between some days from today."""
        days = np.clip(edges + today, self.start, self.maturity)
        period = np.searchsorted(self.periods[1:-1], days, side="right")
        whole = np.append(0, np.cumsum(np.diff(self.periods) ** 2))
        accrued = (whole[period] + (days - self.periods[period]) ** 2) / 2
        total = self.notional * (1 - recovery) * (days - today) - self.daily_premium * accrued
        mean: Floats = np.diff(total) / np.maximum(np.diff(edges), 1e-9)
        return mean
