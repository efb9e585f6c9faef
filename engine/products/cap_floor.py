"""Caps and floors on a term rate."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from pydantic import field_validator

from engine.arrays import Array, Floats
from engine.products.conventions import (
    USUAL_SWAPS,
    Adjustment,
    DayCount,
    Frequency,
    Stub,
    is_overnight,
)
from engine.products.legs import ContingentLeg, FloatingLeg, Leg
from engine.products.periodic import (
    BusinessDays,
    Calendar,
    NotionalSteps,
    OnIndex,
    RateSteps,
    usual_if_omitted,
)
from engine.terms import Currency, Date, Name, Quantity, Rate, optional

if TYPE_CHECKING:
    from engine.contingent.family import Family

_CONVENTIONS = "float_frequency", "float_day_count", "calendar", "fixing_days"
_USUAL = {currency: usual._asdict() for currency, usual in USUAL_SWAPS.items()}


@dataclass(frozen=True)
class CapLeg(ContingentLeg):
    """Each period pays the bank sign x notional x accrual x (side x (the rate - the strike))⁺."""

    sign: float
    side: float
    periods: FloatingLeg
    strikes: Floats

    @staticmethod
    def family() -> "type[Family[Any]]":
        from engine.contingent.rates.caps import Caps

        return Caps

    @property
    def last_day(self) -> int:
        return int(self.periods.pay[-1])

    def running(self) -> FloatingLeg:
        return self.periods

    @cached_property
    def pays(self) -> Array:
        """Whether each period can pay anything."""
        return (self.periods.accrual > 0) & (self.periods.notional > 0)


class _CapOrFloor(OnIndex):
    """Every period from the start counts. Omitted conventions are the currency's usual swap's."""

    kind: str
    position: Literal["bought", "sold"]
    currency: Currency
    notional: Quantity
    strike: Rate
    start: Date
    maturity: Date
    float_frequency: Frequency
    float_day_count: DayCount
    calendar: Calendar
    fixing_days: BusinessDays
    index: Name | None = None
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False
    fixing_calendar: Calendar | None = optional()
    notionals: NotionalSteps | None = optional()
    strikes: RateSteps | None = optional()

    _conventions = usual_if_omitted(_CONVENTIONS, _USUAL, "swap")

    @field_validator("index")
    @classmethod
    def _a_term_rate(cls, index: str | None) -> str | None:
        if index and is_overnight(index):
            raise ValueError(f"{index} is an overnight index; caps and floors need a term rate")
        return index

    @property
    def index_name(self) -> str:
        return self.index or f"{self.currency}-{self.float_frequency}"

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import coupons  # QuantLib loads only when something is priced.

        periods = coupons.Periods.of(self.rolls(), self.float_frequency, self.float_day_count, 0)
        notional = periods.values(coupons.Stepped("notionals", self.notional, self.notionals))
        strikes = periods.values(coupons.Stepped("strikes", self.strike, self.strikes))
        resets = self.fixing_days, self.fixing_calendar or self.calendar
        floating = coupons.term_coupons(self.currency, self.index_name, periods, notional, *resets)
        sign, side = (
            1.0 if yes else -1.0 for yes in (self.position == "bought", self.kind == "cap")
        )
        return (CapLeg(sign, side, floating, strikes),)


class Cap(_CapOrFloor):
    kind: Literal["cap"] = "cap"


class Floor(_CapOrFloor):
    kind: Literal["floor"] = "floor"
