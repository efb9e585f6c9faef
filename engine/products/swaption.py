"""The right to enter a swap, on one day or on any of several."""

import datetime as dt
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import model_validator

from engine.arrays import Ints
from engine.errors import Problem, Refusal
from engine.products.exercise_dates import ExerciseDates, exercise_days
from engine.products.legs import FixedLeg, FloatingLeg, Leg, LinearLeg, OptionLeg
from engine.products.swap import SwapTerms
from engine.terms import Date, optional

if TYPE_CHECKING:
    from engine.contingent.family import Family

Coupons = TypeVar("Coupons", FixedLeg, FloatingLeg)


@dataclass(frozen=True)
class SwaptionLeg(OptionLeg):
    """Exercise brings the periods of each leg that start on or after its day."""

    floating: FloatingLeg
    fixed: tuple[tuple[Ints, FixedLeg], ...]
    """Each after the starts of its periods. All legs have the bank's sign."""

    @staticmethod
    def family() -> "type[Family[Any]]":
        from engine.contingent.rates.swaptions import Swaptions

        return Swaptions

    @property
    def currency(self) -> str:
        return self.floating.currency

    def running(self) -> FloatingLeg:
        return _from(self.floating, self.floating.start, int(self.exercises[0]))

    def underlying(self, day: int) -> tuple[LinearLeg, ...]:
        fixed = (_from(leg, starts, day) for starts, leg in self.fixed)
        return _from(self.floating, self.floating.start, day), *fixed

    def cash_day(self, day: int) -> int:
        """The day on which the swap would have started."""
        return int(self.floating.start[self.floating.start.searchsorted(day)])

    def paid_by(self, day: int) -> int:
        """The day of the last payment that an exercise brings."""
        return self.cash_day(day) if self.cash_currency else int(self.floating.pay[-1])


def _from(leg: Coupons, starts: Ints, day: int) -> Coupons:
    if not (first := starts.searchsorted(day)):
        return leg
    parts = ((field.name, getattr(leg, field.name)) for field in fields(leg))
    cut: dict[str, Any] = {k: part[first:] for k, part in parts if isinstance(part, np.ndarray)}
    return replace(leg, **cut)


class Swaption(SwapTerms):
    """The terms are those of the swap, and `direction` is the holder's side of it."""

    kind: Literal["swaption"] = "swaption"
    position: Literal["bought", "sold"]
    settlement: Literal["physical", "cash"]
    expiry: Date | None = optional()
    exercise_dates: ExerciseDates | None = optional()

    @model_validator(mode="after")
    def _european_or_bermudan(self) -> Self:
        exercise_days(self.expiry, self.exercise_dates)
        return self

    def legs(self) -> tuple[Leg, ...]:
        from engine.products.coupons import Periods  # QuantLib loads only when something is priced.

        sign = 1.0 if self.position == "bought" else -1.0
        fixed, floating, *spread = self.swap_legs()
        starts = Periods.of(self.rolls(), self.fixed_frequency, self.fixed_day_count, 0).start
        days = exercise_days(self.expiry, self.exercise_dates)
        self._check_last(
            days[-1], starts[0] if self.expiry else min(starts[-1], floating.start[-1])
        )
        if not floating.notional[floating.start >= days[-1]].any():
            cause = f"No notional is left to exercise into on {dt.date.fromordinal(days[-1])}."
            remedy = "Leave that date out, or correct the notionals."
            raise Refusal(Problem(field="product.exercise_dates", cause=cause, remedy=remedy))
        paired = (starts, fixed), *((floating.start, leg) for leg in spread)
        return (
            SwaptionLeg(
                sign,
                days,
                self.currency if self.settlement == "cash" else None,
                replace(floating, notional=sign * floating.notional),
                tuple((first, replace(leg, amount=sign * leg.amount)) for first, leg in paired),
            ),
        )

    def _check_last(self, exercise: int, latest: int) -> None:
        if exercise > latest:
            given, limit = map(dt.date.fromordinal, (exercise, latest))
            field, what = ("expiry", "first") if self.expiry else ("exercise_dates", "last")
            cause = f"{given} is after {limit}, when the swap's {what} period starts."
            remedy = "Correct that date, or the swap's start or maturity."
            raise Refusal(Problem(field=f"product.{field}", cause=cause, remedy=remedy))
