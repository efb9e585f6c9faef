"""The terms of a credit support annex."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from engine.terms import Count, Currency, Number, Terms

HALF_CENT = 0.005
"""A shortfall is compared with the minimum transfer as money is: to the cent."""


def _level(level: float) -> float:
    if not 0.5 < level < 1:
        raise ValueError(f"{level:g} is not between 0.5 and 1; a level of 99% is 0.99")
    return level


Level = Annotated[Number, AfterValidator(_level)]
Allowance = Annotated[Number, Field(ge=0, lt=1e16)]


class Csa(Terms):
    """A kind of margin for which it has no rule stays as it is."""

    variation_margin: bool = True
    one_way: Literal["client_posts", "bank_posts"] | None = None
    threshold: Allowance = 0.0
    """What the client may owe unsecured."""
    bank_threshold: Allowance | None = None
    """What the bank may owe unsecured; by default the same."""
    minimum_transfer: Allowance = 0.0
    independent_amount: Annotated[Number, Field(gt=-1e16, lt=1e16)] = 0.0
    """Added to the value that variation margin covers. It is negative when the bank posts it."""
    currency: Currency | None = None
    """Of the amounts above; by default the book's."""
    call_frequency_days: Annotated[Count, Field(ge=1, le=366)] = 1
    posted_im_level: Level | None = None
    received_im_level: Level | None = None
    im_funding: Literal["unsecured", "specialist_lender"] = "unsecured"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        terms = "one_way", "threshold", "bank_threshold", "minimum_transfer", "independent_amount"
        idle = [name for name in terms if getattr(self, name)]
        if idle and not self.variation_margin:
            raise ValueError(f"{' and '.join(idle)} cannot apply while variation_margin is false")
        return self

    @property
    def thresholds(self) -> tuple[float, float]:
        """The client's and the bank's. A side that never posts has an infinite one."""
        bank = self.threshold if self.bank_threshold is None else self.bank_threshold
        return (
            math.inf if self.one_way == "bank_posts" else self.threshold,
            math.inf if self.one_way == "client_posts" else bank,
        )

    def variation_required(self, value: float) -> float:
        """What the bank should hold against a clean value, in the CSA's currency."""
        (client, bank), covered = self.thresholds, value + self.independent_amount
        return max(covered - client, 0.0) - max(-covered - bank, 0.0)

    def variation_call(self, value: float, held: float) -> float:
        """What moves to the bank: the whole shortfall, or nothing if it is under the minimum."""
        shortfall = self.variation_required(value) - held
        return shortfall if abs(shortfall) >= self.minimum_transfer - HALF_CENT else 0.0

    def days_at_risk(self, margin_period_days: int) -> float:
        """The margin period, lengthened by the age of the last call at a default.

        A gap grows with the root of time, so it is the roots that are averaged over that age.
        """
        if not self.variation_margin or self.call_frequency_days == 1:
            return margin_period_days
        ages = range(self.call_frequency_days)
        return (sum(math.sqrt(margin_period_days + age) for age in ages) / len(ages)) ** 2
