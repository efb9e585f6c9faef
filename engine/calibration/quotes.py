"""An option's quoted volatility, and how well a model meets it."""

import datetime as dt
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from engine.terms import Date, Name, Number, Pillar, Terms, fraction

_HIGHEST_NORMAL = 0.1


def _at_the_money(strike: Any) -> Any:
    return None if strike == "ATM" else strike


class Quote(Terms):
    date: Date
    kind: Literal["swaption", "fx_option", "equity_option"]
    name: Name
    """A swaption's currency, a currency or a pair such as USD/EUR, or an asset."""
    expiry: Pillar
    tenor: Annotated[Pillar | None, Field(validate_default=True)] = None
    """The swap's length, or its maturity."""
    strike: Annotated[Number | None, BeforeValidator(_at_the_money)] = None
    volatility_type: Annotated[
        Literal["normal", "lognormal"] | None, Field(validate_default=True)
    ] = None
    volatility: Annotated[Number, Field(ge=1e-5), fraction(0, 5)]
    shift: Annotated[Number, fraction(0, 0.5)] | None = None
    index: Name | None = None

    @field_validator("tenor", "shift", "index")
    @classmethod
    def _of_swaptions(cls, given: Any, info: ValidationInfo) -> Any:
        kind = info.data.get("kind")
        if kind == "swaption" and given is None and info.field_name == "tenor":
            raise ValueError("it is missing; give the swap's length, as in 10Y, or its maturity")
        if kind not in ("swaption", None) and given is not None:
            raise ValueError("only a swaption has it; leave it out")
        return given

    @field_validator("strike")
    @classmethod
    def _possible(cls, strike: float | None, info: ValidationInfo) -> float | None:
        kind = info.data.get("kind")
        if strike is not None and kind == "swaption":
            fraction(-0.5, 1).func(strike)  # type: ignore[call-arg]
        elif strike is not None and kind and strike <= 0:
            raise ValueError(f"{strike:g} is not above zero; give a price, or leave it out")
        return strike

    @field_validator("volatility_type")
    @classmethod
    def _usual_type(cls, given: str | None, info: ValidationInfo) -> str | None:
        kind = info.data.get("kind")
        if kind in ("swaption", None):
            return given or (kind and "normal")
        if given == "normal":
            raise ValueError("FX and equity volatilities are lognormal; leave it out")
        return "lognormal"

    @field_validator("volatility")
    @classmethod
    def _plausible(cls, volatility: float, info: ValidationInfo) -> float:
        if info.data.get("volatility_type") == "normal" and volatility >= _HIGHEST_NORMAL:
            raise ValueError(
                f"{volatility:g} is a normal volatility of {volatility * 1e4:,.0f} bp a year; "
                "write 75 bp as 0.0075, or give lognormal as the volatility_type"
            )
        return volatility

    @field_validator("shift")
    @classmethod
    def _of_lognormal(cls, shift: float | None, info: ValidationInfo) -> float | None:
        if shift and info.data.get("volatility_type") == "normal":
            raise ValueError(
                "a normal volatility has no shift; leave it out, or give lognormal as the "
                "volatility_type"
            )
        return shift


Outcome = Literal["met", "shared", "too_low", "too_high"]
"""`shared` is the best that one volatility can do for several quotes on one expiry."""


class Fit(NamedTuple):
    quote: Quote
    factor: str
    expiry: dt.date
    volatility: float | None
    """The model's, as the quote is given. A price may be too high to have a lognormal one."""
    outcome: Outcome
