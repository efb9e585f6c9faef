"""The swap of an asset's level against a strike."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from engine.products.conventions import Direction, Frequency, checked_calendar
from engine.products.legs import IndexLeg, Leg, ProductTerms, maturity_after_start
from engine.terms import Date, Name, Number, Quantity


class IndexSwap(ProductTerms):
    """Each period pays quantity x ACT/365F accrual x (the level at its start - strike).

    The `pay_fixed` side receives that, at the period's end, in the asset's currency.
    """

    kind: Literal["index_swap"] = "index_swap"
    asset: Name
    quantity: Quantity
    direction: Direction
    strike: Annotated[Number, Field(ge=0, lt=1e16)]
    start: Date
    maturity: Date
    frequency: Frequency
    calendar: Annotated[str, AfterValidator(checked_calendar)] = "none"

    @field_validator("maturity")
    @classmethod
    def _after_start(cls, maturity: Date, info: ValidationInfo) -> Date:
        return maturity_after_start(maturity, info.data.get("start"))

    def assets(self) -> dict[str, str]:
        return {"asset": self.asset}

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import schedule  # QuantLib loads only when something is priced.

        rules = self.calendar, "modified_following", "short_front", False
        days = schedule.period_ends(self.start, self.maturity, self.frequency, *rules)
        received = self.quantity if self.direction == "pay_fixed" else -self.quantity
        units = received * schedule.accruals(days, "ACT/365F")
        return (IndexLeg(self.asset, self.strike, days[:-1], days[1:], units),)
