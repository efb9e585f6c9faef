"""The fixed-against-floating interest-rate swap."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from engine.products.conventions import (
    USUAL_SWAPS,
    Adjustment,
    DayCount,
    Direction,
    Frequency,
    Stub,
    SwapConventions,
    checked_calendar,
)
from engine.products.legs import FixedLeg, FloatingLeg, Leg, ProductTerms, maturity_after_start
from engine.terms import Count, Currency, Date, Name, Quantity, Rate


class Swap(ProductTerms):
    """Omitted conventions are filled in when it is read, so a stored swap states them all."""

    kind: Literal["swap"] = "swap"
    currency: Currency
    notional: Quantity
    direction: Direction
    fixed_rate: Rate
    start: Date
    maturity: Date
    fixed_frequency: Frequency
    float_frequency: Frequency
    fixed_day_count: DayCount
    float_day_count: DayCount
    calendar: Annotated[str, AfterValidator(checked_calendar)]
    fixing_days: Annotated[Count, Field(ge=0, le=10)]
    spread: Rate = 0.0
    index: Name | None = None
    """The name under which its fixings are quoted; by default as in EUR-6M."""
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False

    @model_validator(mode="before")
    @classmethod
    def _with_usual_conventions(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        omitted = [name for name in SwapConventions._fields if name not in given]
        if not omitted:
            return given
        currency = given.get("currency")
        if not isinstance(currency, str):
            return USUAL_SWAPS["EUR"]._asdict() | given  # Only the currency's error is reported.
        if currency not in USUAL_SWAPS:
            raise ValueError(
                f"the currency {currency!r} has no usual swap conventions; correct it, "
                f"or give {', '.join(omitted)}"
            )
        return USUAL_SWAPS[currency]._asdict() | given

    @field_validator("maturity")
    @classmethod
    def _after_start(cls, maturity: Date, info: ValidationInfo) -> Date:
        return maturity_after_start(maturity, info.data.get("start"))

    def currencies(self) -> dict[str, str]:
        return {"currency": self.currency}

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import schedule  # QuantLib loads only when something is priced.

        rules = (self.calendar, self.adjustment, self.stub, self.end_of_month)
        fixed = schedule.period_ends(self.start, self.maturity, self.fixed_frequency, *rules)
        floating = schedule.period_ends(self.start, self.maturity, self.float_frequency, *rules)
        accrual = schedule.accruals(floating, self.float_day_count)
        received = self.notional if self.direction == "pay_fixed" else -self.notional
        coupons = -received * self.fixed_rate * schedule.accruals(fixed, self.fixed_day_count)
        legs: tuple[Leg, ...] = (
            FixedLeg(self.currency, fixed[1:], coupons),
            FloatingLeg(
                currency=self.currency,
                index=self.index or f"{self.currency}-{self.float_frequency}",
                notional=received,
                fixing=schedule.business_days_before(
                    floating[:-1], self.fixing_days, self.calendar
                ),
                start=floating[:-1],
                end=floating[1:],
                accrual=accrual,
            ),
        )
        if self.spread:
            legs += (FixedLeg(self.currency, floating[1:], received * self.spread * accrual),)
        return legs
