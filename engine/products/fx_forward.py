"""The FX forward."""

from typing import Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from engine.products.legs import FixedLeg, Leg, ProductTerms
from engine.terms import Currency, Date, Quantity


class Exchange(ProductTerms):
    """One currency for another."""

    kind: str
    buy_currency: Currency
    buy_amount: Quantity
    sell_currency: Currency
    sell_amount: Quantity

    @field_validator("sell_currency")
    @classmethod
    def _two_currencies(cls, sold: str, info: ValidationInfo) -> str:
        if sold == info.data.get("buy_currency"):
            raise ValueError(f"{sold} is both bought and sold")
        return sold

    def currencies(self) -> dict[str, str]:
        return {"buy_currency": self.buy_currency, "sell_currency": self.sell_currency}


class FxForward(Exchange):
    """The bank receives one amount and pays the other, on the date as given."""

    kind: Literal["fx_forward"] = "fx_forward"
    maturity: Date

    def legs(self) -> tuple[Leg, ...]:
        pay = np.array([self.maturity.toordinal()], dtype=np.int64)
        return (
            FixedLeg(self.buy_currency, pay, np.array([self.buy_amount])),
            FixedLeg(self.sell_currency, pay, np.array([-self.sell_amount])),
        )
