"""The European or Bermudan option on an asset, settled in cash."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import model_validator

from engine.products.equity_forward import delivery
from engine.products.exercise_dates import ExerciseDates, exercise_days
from engine.products.legs import Leg, LinearLeg, OptionLeg, ProductTerms
from engine.terms import Currency, Date, Name, Quantity, optional

if TYPE_CHECKING:
    from engine.contingent.family import Family


@dataclass(frozen=True)
class EquityOptionLeg(OptionLeg):
    asset: str
    quantity: float
    strike: float
    side: float
    """One for a call, and minus one for a put."""

    @staticmethod
    def family() -> "type[Family[Any]]":
        from engine.contingent.assets.family import AssetOptions

        return AssetOptions

    def underlying(self, day: int) -> tuple[LinearLeg, ...]:
        units = self.sign * self.side * self.quantity
        return (delivery(self.asset, units, self.strike, day, day),)

    def cash_day(self, day: int) -> int:
        return day

    def running(self) -> LinearLeg:
        return self.underlying(int(self.exercises[-1]))[0]


class EquityOption(ProductTerms):
    """Exercise pays its holder quantity x (level - strike) for a call, or the reverse for a put."""

    kind: Literal["equity_option"] = "equity_option"
    position: Literal["bought", "sold"]
    option_type: Literal["call", "put"]
    asset: Name
    currency: Currency
    """Of the strike and the cash. It must be the asset's."""
    quantity: Quantity
    strike: Quantity
    expiry: Date | None = optional()
    exercise_dates: ExerciseDates | None = optional()

    @model_validator(mode="after")
    def _european_or_bermudan(self) -> Self:
        exercise_days(self.expiry, self.exercise_dates)
        return self

    def currencies(self) -> dict[str, str]:
        return {"currency": self.currency}

    def assets(self) -> dict[str, str]:
        return {"asset": self.asset}

    def legs(self) -> tuple[Leg, ...]:
        leg = EquityOptionLeg(
            sign=1.0 if self.position == "bought" else -1.0,
            exercises=exercise_days(self.expiry, self.exercise_dates),
            cash_currency=self.currency,
            asset=self.asset,
            quantity=self.quantity,
            strike=self.strike,
            side=1.0 if self.option_type == "call" else -1.0,
        )
        return (leg,)
