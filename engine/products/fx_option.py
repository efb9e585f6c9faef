"""The European FX option."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from engine.products.legs import FixedLeg, Leg, LinearLeg, OptionLeg, ProductTerms
from engine.terms import Currency, Date, Quantity

if TYPE_CHECKING:
    from engine.contingent.family import Family


@dataclass(frozen=True)
class FxOptionLeg(OptionLeg):
    call_currency: str
    call_amount: float
    put_currency: str
    put_amount: float
    pay: int

    @staticmethod
    def family() -> "type[Family[Any]]":
        from engine.contingent.assets.family import AssetOptions

        return AssetOptions

    def underlying(self, day: int) -> tuple[LinearLeg, ...]:
        pay = np.array([self.pay], np.int64)
        return (
            FixedLeg(self.call_currency, pay, np.array([self.sign * self.call_amount])),
            FixedLeg(self.put_currency, pay, np.array([-self.sign * self.put_amount])),
        )

    def cash_day(self, day: int) -> int:
        return self.pay

    def running(self) -> LinearLeg:
        return self.underlying(self.pay)[0]


class FxOption(ProductTerms):
    """Its holder may receive the call amount for the put amount, on the dates as given."""

    kind: Literal["fx_option"] = "fx_option"
    position: Literal["bought", "sold"]
    call_currency: Currency
    call_amount: Quantity
    put_currency: Currency
    put_amount: Quantity
    expiry: Date
    payment_date: Date | None = None
    """By default the expiry."""
    settlement: Literal["physical", "cash"] = "physical"
    settlement_currency: Currency | None = None
    """Of cash settlement; by default the put currency."""

    @field_validator("put_currency")
    @classmethod
    def _two_currencies(cls, put: str, info: ValidationInfo) -> str:
        if put == info.data.get("call_currency"):
            raise ValueError(f"{put} is both the call and the put currency")
        return put

    @field_validator("payment_date")
    @classmethod
    def _not_before_expiry(cls, paid: dt.date | None, info: ValidationInfo) -> dt.date | None:
        if paid and (expiry := info.data.get("expiry")) and paid < expiry:
            raise ValueError(f"the payment on {paid} is before the expiry {expiry}")
        return paid

    @field_validator("settlement_currency")
    @classmethod
    def _one_of_the_pair(cls, currency: str | None, info: ValidationInfo) -> str | None:
        if currency and info.data.get("settlement") == "physical":
            raise ValueError("it is for cash settlement; leave it out, or set settlement to cash")
        call, put = info.data.get("call_currency"), info.data.get("put_currency")
        if currency and call and put and currency not in (call, put):
            raise ValueError(f"{currency} is not of the option's pair; use {call} or {put}")
        return currency

    def currencies(self) -> dict[str, str]:
        return {"call_currency": self.call_currency, "put_currency": self.put_currency}

    def legs(self) -> tuple[Leg, ...]:
        in_cash = self.settlement == "cash"
        leg = FxOptionLeg(
            sign=1.0 if self.position == "bought" else -1.0,
            exercises=np.array([self.expiry.toordinal()], np.int64),
            cash_currency=(self.settlement_currency or self.put_currency) if in_cash else None,
            call_currency=self.call_currency,
            call_amount=self.call_amount,
            put_currency=self.put_currency,
            put_amount=self.put_amount,
            pay=(self.payment_date or self.expiry).toordinal(),
        )
        return (leg,)
