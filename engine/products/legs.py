"""The legs into which every product resolves.

Days are date ordinals. Amounts are signed: positive is paid to the bank.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from engine.arrays import Floats, Ints
from engine.terms import Terms

if TYPE_CHECKING:
    from engine.contingent.family import Family


@dataclass(frozen=True, slots=True)
class FixedLeg:
    currency: str
    pay: Ints
    amount: Floats
    notional_years: Floats | None = None
    """Notional x accrual, where a running spread would be paid on this leg."""


@dataclass(frozen=True, slots=True)
class FloatingLeg:
    """Coupons of notional x accrual x the simple rate from start to end."""

    currency: str
    index: str
    notional: Floats
    fixing: Ints
    start: Ints
    end: Ints
    accrual: Floats
    pay: Ints


@dataclass(frozen=True, slots=True)
class FraLeg(FloatingLeg):
    """Each coupon, less that at a fixed rate, is discounted to its start at its own rate."""

    fixed_rate: float


@dataclass(frozen=True, slots=True)
class OvernightLeg:
    """Coupons of notional x the growth from start to end at each business day's rate."""

    currency: str
    index: str
    notional: Floats
    start: Ints
    end: Ints
    accrual: Floats
    pay: Ints
    calendar: str
    days_per_year: float


@dataclass(frozen=True, slots=True)
class IndexLeg:
    """Payments of units x (an asset's level at the fixing - the strike), in its currency."""

    asset: str
    strike: float
    fixing: Ints
    end: Ints
    units: Floats
    accrues: bool = True
    """Whether the units include a period's accrual, as a swap's do and a forward's do not."""

    @property
    def pay(self) -> Ints:
        return self.end


LinearLeg = FixedLeg | FloatingLeg | OvernightLeg | IndexLeg


class ContingentLeg(ABC):
    """A leg that is not linear in the market. Its family values it."""

    @staticmethod
    @abstractmethod
    def family() -> "type[Family[Any]]":
        """Imports it only now, since reading terms must not load the pricers."""

    @property
    @abstractmethod
    def last_day(self) -> int:
        """The day on which the deal leaves the book, if nothing ends it before."""

    @abstractmethod
    def running(self) -> LinearLeg:
        """The leg on whose notional a running spread would be paid."""


@dataclass(frozen=True)
class OptionLeg(ContingentLeg):
    """A right to exercise once. After that, the deal has the underlying or the cash in its place.

    Its family sees it up to and including its last exercise day.
    """

    sign: float
    """One if the bank holds the right, and minus one if the client does."""
    exercises: Ints
    cash_currency: str | None
    """None if it is settled physically."""

    @abstractmethod
    def underlying(self, day: int) -> tuple[LinearLeg, ...]:
        """What exercise on a day brings the bank. Cash settlement pays the value of it."""

    @abstractmethod
    def cash_day(self, day: int) -> int:
        """When the cash for an exercise on a day is paid."""

    @property
    def last_day(self) -> int:
        """It stays through its last exercise day, so that an event of that day finds it."""
        return int(self.exercises[-1]) + 1


Leg = LinearLeg | ContingentLeg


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

    def references(self) -> dict[str, str]:
        """Likewise the names on whose default it pays."""
        return {}

    def indices(self) -> dict[str, str]:
        """The rate indices that it projects, each with its currency."""
        return {}
