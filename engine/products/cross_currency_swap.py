"""The swap of interest, and usually of principal, in two currencies."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from engine.products.conventions import USUAL_SWAPS, Adjustment, Stub
from engine.products.legs import FixedLeg, Leg
from engine.products.periodic import Calendar, Dated, NotionalSteps, RateSteps
from engine.products.sides import SIGNS, Side, usual_fixed_side, usual_floating_side
from engine.terms import Currency, Date, Quantity, Rate, Terms

_FLOATING_ONLY = ("index", "spread", "spreads", "overnight", "fixing_days", "fixing_calendar")


class _Loan(Terms):
    currency: Currency
    notional: Quantity
    notionals: NotionalSteps | None = None
    fixed_rate: Rate | None = None
    fixed_rates: RateSteps | None = None


class CurrencySide(Side, _Loan):
    """It has either a `fixed_rate` or an `index`."""

    @model_validator(mode="before")
    @classmethod
    def _with_usual_conventions(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        _refuse_fx_reset(given)
        if given.get("fixed_rate") is not None:
            return usual_fixed_side(given, given.get("currency"))
        if given.get("index") is None:
            raise ValueError("this side has no rate; give a fixed_rate, or an index such as EUR-3M")
        return usual_floating_side(given, given.get("currency"))

    @model_validator(mode="after")
    def _fixed_or_floating(self) -> Self:
        if self.fixed_rate is None:
            if self.fixed_rates:
                raise ValueError("a floating side has no fixed_rates; give them as spreads")
        elif extra := [name for name in _FLOATING_ONLY if getattr(self, name)]:
            raise ValueError(f"a side with a fixed_rate has no {extra[0]}; omit one of them")
        return self


def _refuse_fx_reset(given: dict[str, Any]) -> None:
    if "fx_reset" in given:
        raise ValueError(
            "a notional that resets with the FX rate (fx_reset) cannot be valued; "
            "book only swaps whose notionals are agreed at the outset"
        )


class CrossCurrencySwap(Dated):
    """The bank lends the notional of the side that it receives, and borrows that of the other."""

    kind: Literal["cross_currency_swap"] = "cross_currency_swap"
    start: Date
    maturity: Date
    pay: CurrencySide
    receive: CurrencySide
    calendar: Calendar
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_front"
    end_of_month: bool = False
    initial_exchange: bool = True
    final_exchange: bool = True
    """With it, each step of a notional is exchanged too."""

    @model_validator(mode="before")
    @classmethod
    def _with_both_calendars(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        _refuse_fx_reset(given)
        if "calendar" in given:
            return given
        sides = (given.get(name) for name in SIGNS)
        named = (side.get("currency") if isinstance(side, dict) else None for side in sides)
        currencies = sorted(currency for currency in named if isinstance(currency, str))
        if unknown := [currency for currency in currencies if currency not in USUAL_SWAPS]:
            raise ValueError(
                f"the currency {unknown[0]!r} has no usual calendar; correct it, or give calendar"
            )
        # With no currency at all, only that is reported.
        joined = "+".join(USUAL_SWAPS[currency].calendar for currency in currencies) or "none"
        return given | {"calendar": joined}

    @field_validator("receive")
    @classmethod
    def _two_currencies(cls, side: CurrencySide, info: ValidationInfo) -> CurrencySide:
        if "pay" in info.data and info.data["pay"].currency == side.currency:
            raise ValueError(
                f"both sides are in {side.currency}; correct one, or book a swap or a basis_swap"
            )
        return side

    def currencies(self) -> dict[str, str]:
        return {"pay.currency": self.pay.currency, "receive.currency": self.receive.currency}

    def indices(self) -> dict[str, str]:
        return {side.index: side.currency for side in (self.pay, self.receive) if side.index}

    def legs(self) -> tuple[Leg, ...]:
        return *self._legs_of("receive", self.receive), *self._legs_of("pay", self.pay)

    def _legs_of(self, name: str, side: CurrencySide) -> Iterator[Leg]:
        from engine.products import coupons  # QuantLib loads only when something is priced.

        periods = coupons.Periods.of(self.rolls(), side.frequency, side.day_count, side.payment_lag)
        steps = coupons.Stepped(f"{name}.notionals", side.notional, side.notionals)
        notional = periods.values(steps, sign=SIGNS[name])
        if side.fixed_rate is None:
            yield from coupons.floating_side(side, name, side.currency, periods, notional)
        else:
            rate = coupons.Stepped(f"{name}.fixed_rates", side.fixed_rate, side.fixed_rates)
            fixed = coupons.fixed_coupons(side.currency, periods, notional, rate)
            yield replace(fixed, notional_years=notional * periods.accrual)
        if self.initial_exchange:
            yield FixedLeg(side.currency, periods.start[:1], -notional[:1])
        if self.final_exchange:
            repaid = -np.diff(notional, append=0)
            yield FixedLeg(side.currency, periods.end[repaid != 0], repaid[repaid != 0])
