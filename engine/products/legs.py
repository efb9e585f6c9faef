"""The legs into which every product resolves.

Days are date ordinals. Amounts are signed: positive is paid to the bank.
"""

import datetime as dt
from abc import abstractmethod
from dataclasses import dataclass

from engine.arrays import Floats, Ints
from engine.terms import Terms


@dataclass(frozen=True, slots=True)
class FixedLeg:
    currency: str
    pay: Ints
    amount: Floats


@dataclass(frozen=True, slots=True)
class FloatingLeg:
    """Coupons of notional x accrual x the simple rate from start to end, paid at the end."""

    currency: str
    index: str
    notional: float
    fixing: Ints
    start: Ints
    end: Ints
    accrual: Floats


@dataclass(frozen=True, slots=True)
class IndexLeg:
    """Payments of units x (an asset's level at the fixing - the strike), in its currency."""

    asset: str
    strike: float
    fixing: Ints
    end: Ints
    units: Floats


Leg = FixedLeg | FloatingLeg | IndexLeg


class ProductTerms(Terms):
    """What the engine asks of a product."""

    @abstractmethod
    def legs(self) -> tuple[Leg, ...]: ...

    def currencies(self) -> dict[str, str]:
        """The currencies that it needs, by the field that names each."""
        return {}

    def assets(self) -> dict[str, str]:
        """Likewise the assets."""
        return {}


def maturity_after_start(maturity: dt.date, start: dt.date | None) -> dt.date:
    """For a product's validator; `start` is None when it was refused itself."""
    if start is not None and maturity <= start:
        raise ValueError(f"the maturity {maturity} is not after the start {start}")
    return maturity
