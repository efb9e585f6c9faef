"""The forward on an asset, settled in cash."""

import datetime as dt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from engine.products.legs import IndexLeg, Leg, ProductTerms
from engine.terms import Date, Name, Number, Quantity


def delivery(asset: str, units: float, strike: float, fixing: int, pay: int) -> IndexLeg:
    """One payment of units x (the level on the fixing day - the strike)."""
    days = np.array([fixing], np.int64), np.array([pay], np.int64)
    return IndexLeg(asset, strike, *days, np.array([units]), accrues=False)


class EquityForward(ProductTerms):
    """Its buyer is paid quantity x (the level at expiry - strike), in the asset's currency."""

    kind: Literal["equity_forward"] = "equity_forward"
    position: Literal["bought", "sold"]
    asset: Name
    quantity: Quantity
    strike: Annotated[Number, Field(ge=0, lt=1e16)]
    expiry: Date
    payment_date: Date | None = None
    """By default the day after the expiry."""

    @field_validator("payment_date")
    @classmethod
    def _after_expiry(cls, paid: dt.date | None, info: ValidationInfo) -> dt.date | None:
        # A day's payments are settled as it opens, before its level is observed.
        if paid and (expiry := info.data.get("expiry")) and paid <= expiry:
            raise ValueError(
                f"the payment on {paid} is not after the expiry {expiry}, whose level it needs; "
                "give a later date, or none for the next day"
            )
        return paid

    def assets(self) -> dict[str, str]:
        return {"asset": self.asset}

    def legs(self) -> tuple[Leg, ...]:
        units = self.quantity if self.position == "bought" else -self.quantity
        fixing = self.expiry.toordinal()
        pay = self.payment_date.toordinal() if self.payment_date else fixing + 1
        return (delivery(self.asset, units, self.strike, fixing, pay),)
