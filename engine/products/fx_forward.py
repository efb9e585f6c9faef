"""The FX forward."""

from typing import Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from engine.products.legs import FixedLeg, Leg, ProductTerms
from engine.terms import Currency, Date, Quantity


def sold_for_another(sold: str, bought: str | None) -> str:
    if sold == bought:
        raise ValueError(f"{sold} is both bought and sold")
    return sold


class FxForward(ProductTerms):
    """The bank receives one amount and pays the other, on the date as given."""

    kind: Literal["fx_forward"] = "fx_forward"
    buy_currency: Currency
    buy_amount: Quantity
    sell_currency: Currency
    sell_amount: Quantity
    maturity: Date

    @field_validator("sell_currency")
    @classmethod
    def _two_currencies(cls, sold: str, info: ValidationInfo) -> str:
        return sold_for_another(sold, info.data.get("buy_currency"))

    def currencies(self) -> dict[str, str]:
        return {"buy_currency": self.buy_currency, "sell_currency": self.sell_currency}

    def legs(self) -> tuple[Leg, ...]:
        pay = np.array([self.maturity.toordinal()], dtype=np.int64)
        return (
            FixedLeg(self.buy_currency, pay, np.array([self.buy_amount])),
            FixedLeg(self.sell_currency, pay, np.array([-self.sell_amount])),
        )
