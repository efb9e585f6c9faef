"""The swap of one floating rate against another in the same currency."""

from typing import Any, Literal

from pydantic import ValidationInfo, field_validator

from engine.products.conventions import USUAL_SWAPS, Adjustment, Stub
from engine.products.legs import Leg
from engine.products.periodic import Calendar, Dated, NotionalSteps, usual_if_omitted
from engine.products.sides import SIGNS, Side, usual_floating_side
from engine.terms import Currency, Date, Quantity

_USUAL = {currency: usual._asdict() for currency, usual in USUAL_SWAPS.items()}


class BasisSwap(Dated):
    kind: Literal["basis_swap"] = "basis_swap"
    currency: Currency
    notional: Quantity
    start: Date
    maturity: Date
    pay: Side
    receive: Side
    calendar: Calendar
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False
    notionals: NotionalSteps | None = None

    _conventions = usual_if_omitted(["calendar"], _USUAL, "swap")

    @field_validator("pay", "receive", mode="before")
    @classmethod
    def _with_usual_conventions(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        return usual_floating_side(given, info.data.get("currency"))

    def currencies(self) -> dict[str, str]:
        return {"currency": self.currency}

    def indices(self) -> dict[str, str]:
        return {side.index: self.currency for side in (self.pay, self.receive) if side.index}

    def legs(self) -> tuple[Leg, ...]:
        from engine.products import coupons  # QuantLib loads only when something is priced.

        sides, legs = (self.receive, self.pay), list[Leg]()
        both = [
            coupons.Periods.of(self.rolls(), side.frequency, side.day_count, side.payment_lag)
            for side in sides
        ]
        steps = coupons.Stepped("notionals", self.notional, self.notionals)
        for name, side, periods, other in zip(SIGNS, sides, both, both[::-1], strict=True):
            notional = periods.values(steps, other, SIGNS[name])
            legs += coupons.floating_side(side, name, self.currency, periods, notional)
        return tuple(legs)
