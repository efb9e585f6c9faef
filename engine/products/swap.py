"""The swap of a fixed rate against a term rate."""

from typing import Literal

from pydantic import Field, field_validator

from engine.products.conventions import (
    USUAL_SWAPS,
    Adjustment,
    DayCount,
    Frequency,
    Stub,
    SwapConventions,
    is_overnight,
)
from engine.products.legs import FixedLeg, FloatingLeg, Leg
from engine.products.periodic import (
    AgainstFixed,
    BusinessDays,
    Calendar,
    NotionalSteps,
    RateSteps,
    usual_if_omitted,
)
from engine.terms import Name, Rate, optional

_USUAL = {currency: usual._asdict() for currency, usual in USUAL_SWAPS.items()}


class SwapTerms(AgainstFixed):
    """Omitted conventions are filled in when it is read, so a stored swap states them all."""

    fixed_frequency: Frequency
    float_frequency: Frequency
    fixed_day_count: DayCount
    float_day_count: DayCount
    calendar: Calendar
    fixing_days: BusinessDays
    spread: Rate = 0.0
    index: Name | None = None
    """The name under which its fixings and its curve are quoted; by default as in EUR-6M."""
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False
    payment_lag: BusinessDays = Field(default=0, exclude_if=lambda days: not days)
    fixing_calendar: Calendar | None = optional()
    """That of the fixing days, if it is not `calendar`."""
    notionals: NotionalSteps | None = optional()
    fixed_rates: RateSteps | None = optional()
    spreads: RateSteps | None = optional()

    _conventions = usual_if_omitted(SwapConventions._fields, _USUAL, "swap")

    @field_validator("index")
    @classmethod
    def _a_term_rate(cls, index: str | None) -> str | None:
        if index and is_overnight(index):
            raise ValueError(f"{index} is an overnight index; book the deal with the kind ois")
        return index

    @property
    def index_name(self) -> str:
        return self.index or f"{self.currency}-{self.float_frequency}"

    def swap_legs(self) -> tuple[FixedLeg, FloatingLeg, *tuple[FixedLeg, ...]]:
        from engine.products import coupons  # QuantLib loads only when something is priced.

        fixed, periods, notional, spread = coupons.against_fixed(self)
        resets = self.fixing_days, self.fixing_calendar or self.calendar
        floating = coupons.term_coupons(self.currency, self.index_name, periods, notional, *resets)
        return fixed, floating, *spread


class Swap(SwapTerms):
    kind: Literal["swap"] = "swap"

    def legs(self) -> tuple[Leg, ...]:
        return self.swap_legs()
