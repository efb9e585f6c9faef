"""The swap of a fixed rate against an overnight rate that is compounded daily."""

from typing import Literal

from engine.products.conventions import USUAL_OIS, Adjustment, DayCount, Frequency, Stub
from engine.products.legs import Leg
from engine.products.periodic import (
    AgainstFixed,
    BusinessDays,
    Calendar,
    NotionalSteps,
    RateSteps,
    usual_if_omitted,
)
from engine.terms import Name, Rate

_USUAL = {
    currency: {
        **dict.fromkeys(("fixed_frequency", "float_frequency"), usual.frequency),
        **dict.fromkeys(("fixed_day_count", "float_day_count"), usual.day_count),
        **dict.fromkeys(("calendar", "fixing_calendar"), usual.calendar),
        "payment_lag": usual.payment_days,
    }
    for currency, usual in USUAL_OIS.items()
}


class OvernightSwap(AgainstFixed):
    """The spread is added to the compounded rate, and is not compounded itself."""

    kind: Literal["ois"] = "ois"
    fixed_frequency: Frequency
    float_frequency: Frequency
    fixed_day_count: DayCount
    float_day_count: Literal["ACT/360", "ACT/365F"]
    calendar: Calendar
    fixing_calendar: Calendar
    """The days on which the index is published."""
    payment_lag: BusinessDays
    spread: Rate = 0.0
    index: Name | None = None
    """By default as in EUR-ON."""
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False
    notionals: NotionalSteps | None = None
    fixed_rates: RateSteps | None = None
    spreads: RateSteps | None = None

    _conventions = usual_if_omitted(list(_USUAL["EUR"]), _USUAL, "overnight")

    @property
    def index_name(self) -> str:
        return self.index or f"{self.currency}-ON"

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import coupons  # QuantLib loads only when something is priced.

        fixed, periods, notional, spread = coupons.against_fixed(self)
        daily = self.float_day_count, self.fixing_calendar
        leg = coupons.overnight_coupons(self.currency, self.index_name, periods, notional, *daily)
        return fixed, leg, *spread
