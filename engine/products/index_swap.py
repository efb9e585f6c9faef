"""The swap of an asset's level against a strike."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from engine.products.conventions import Direction, Frequency, checked_calendar
from engine.products.legs import IndexLeg, Leg
from engine.products.periodic import Dated
from engine.terms import Date, Name, Number, Quantity


class IndexSwap(Dated):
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

    def assets(self) -> dict[str, str]:
        return {"asset": self.asset}

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import schedule  # QuantLib loads only when something is priced.

        rules = self.calendar, "modified_following", "short_front", False
        days = schedule.period_ends(self.start, self.maturity, self.frequency, *rules)
        received = self.quantity if self.direction == "pay_fixed" else -self.quantity
        units = received * schedule.accruals(days, "ACT/365F")
        return (IndexLeg(self.asset, self.strike, days[:-1], days[1:], units),)
