"""The FX swap."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from engine.products.fx_forward import Exchange
from engine.products.legs import FixedLeg, Leg
from engine.products.periodic import Dated
from engine.terms import DAYS_PER_YEAR, Date, Quantity


class FxSwap(Exchange, Dated):
    """The bank buys and sells at the start, and does the reverse at maturity."""

    kind: Literal["fx_swap"] = "fx_swap"
    start: Date
    maturity: Date
    resell_amount: Quantity | None = None
    """Of the bought currency, paid at maturity; by default all that was bought."""
    rebuy_amount: Quantity | None = None
    """Of the sold currency, received at maturity; by default all that was sold."""

    @model_validator(mode="after")
    def _has_a_far_rate(self) -> Self:
        if self.resell_amount is None and self.rebuy_amount is None:
            raise ValueError("the far exchange has no amount; give rebuy_amount or resell_amount")
        return self

    def legs(self) -> tuple[Leg, ...]:
        pay = np.array([self.start.toordinal(), self.maturity.toordinal()], dtype=np.int64)
        bought = np.array([self.buy_amount, -(self.resell_amount or self.buy_amount)])
        sold = np.array([-self.sell_amount, self.rebuy_amount or self.sell_amount])
        held = self.buy_amount * np.diff(pay, prepend=pay[0]) / DAYS_PER_YEAR
        return FixedLeg(self.buy_currency, pay, bought, held), FixedLeg(
            self.sell_currency, pay, sold
        )
