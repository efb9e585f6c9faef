"""One side of a swap whose two sides each have terms of their own."""

from contextlib import suppress
from typing import Any, Self, get_args

from pydantic import TypeAdapter, ValidationError, model_validator

from engine.products.conventions import USUAL_OIS, USUAL_SWAPS, DayCount, Frequency, is_overnight
from engine.products.periodic import (
    BusinessDays,
    Calendar,
    RateSteps,
    index_in_currency,
    with_usual,
)
from engine.terms import Name, Rate, Terms

SIGNS = {"receive": 1, "pay": -1}
_FIXED = {
    currency: {"frequency": usual.fixed_frequency, "day_count": usual.fixed_day_count}
    for currency, usual in USUAL_SWAPS.items()
}
_TERM = {
    currency: {
        "day_count": usual.float_day_count,
        "fixing_days": usual.fixing_days,
        "fixing_calendar": usual.calendar,
    }
    for currency, usual in USUAL_SWAPS.items()
}
_OVERNIGHT = {
    currency: {
        "day_count": usual.day_count,
        "fixing_calendar": usual.calendar,
        "payment_lag": usual.payment_days,
    }
    for currency, usual in USUAL_OIS.items()
}


class Side(Terms):
    """Its conventions follow from its currency and its index, and are filled in when it is read."""

    index: Name | None = None
    spread: Rate = 0.0
    spreads: RateSteps | None = None
    overnight: bool = False
    frequency: Frequency
    day_count: DayCount
    fixing_days: BusinessDays | None = None
    fixing_calendar: Calendar | None = None
    payment_lag: BusinessDays = 0

    @model_validator(mode="after")
    def _compounds_by_the_day(self) -> Self:
        if self.overnight and self.fixing_days:
            raise ValueError("an overnight rate cannot be given a lookback; omit fixing_days")
        if self.overnight and self.day_count not in ("ACT/360", "ACT/365F"):
            raise ValueError(
                f"an overnight rate is not compounded on {self.day_count}; "
                "give ACT/360 or ACT/365F as the day_count"
            )
        return self


def usual_fixed_side(given: dict[str, Any], currency: object) -> dict[str, Any]:
    return with_usual(given, currency, list(_FIXED["EUR"]), _FIXED, "swap")


def usual_floating_side(given: dict[str, Any], currency: object) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None}
    index = given.get("index")
    if not isinstance(index, str):
        raise ValueError("this side names no index; give one, such as EUR-3M or EUR-ON")
    index_in_currency(index, currency)
    overnight = given.setdefault("overnight", is_overnight(index))
    if not isinstance(overnight, bool):
        with suppress(ValidationError):  # The field reports it.
            overnight = TypeAdapter(bool).validate_python(overnight)
    if overnight:
        given.setdefault("frequency", "3M")
        return with_usual(given, currency, list(_OVERNIGHT["EUR"]), _OVERNIGHT, "overnight")
    if (tenor := index.rpartition("-")[2]) in get_args(Frequency):
        given.setdefault("frequency", tenor)
    return with_usual(given, currency, list(_TERM["EUR"]), _TERM, "swap")
