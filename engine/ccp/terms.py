"""What a user says of a clearing house: the market, the swap, the members and the rules."""

import math
import re
from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from engine.arrays import Floats
from engine.clearing.terms import FundSizing, Units
from engine.csa import Allowance, Level
from engine.errors import refusal
from engine.market import HazardRate, Recovery, Spread
from engine.terms import Count, Name, Number, Quantity, Rate, Terms, fraction

_TENOR = re.compile(r"([1-9]\d{0,3})([MY])")
_MOST_MONTHS = 600
_ROUNDING = 1e-9


def months_of(tenor: str) -> int:
    if not (found := _TENOR.fullmatch(tenor)):
        raise ValueError(f"{tenor[:60]!r} is not a tenor; write months or years, as in 6M or 5Y")
    return int(found[1]) * (12 if found[2] == "Y" else 1)


def _tenor(text: str) -> str:
    if months_of(text) > _MOST_MONTHS:
        raise ValueError(f"{text} is too long; give at most {_MOST_MONTHS // 12}Y")
    return text


def _distinct(rates: dict[str, float]) -> dict[str, float]:
    seen: dict[int, str] = {}
    for tenor in rates:
        if (twin := seen.setdefault(months_of(tenor), tenor)) != tenor:
            raise ValueError(f"{twin} and {tenor} are the same pillar; keep one of them")
    return rates


Tenor = Annotated[str, AfterValidator(_tenor)]
ByPillar = Annotated[dict[Tenor, HazardRate], Field(min_length=1), AfterValidator(_distinct)]
Days = Annotated[Count, Field(ge=1, le=366)]
CallDays = Annotated[Count, Field(ge=0, le=366)]


class Market(Terms):
    """A lognormal index, and a flat rate that discounts."""

    zero_rate: Rate
    spot: Quantity = 100.0
    drift: Rate = 0.0
    volatility: Annotated[Number, Field(gt=0), fraction(0, 2)]


class SwapTerms(Terms):
    """A long unit receives the index, fixed in advance, and pays the par rate."""

    maturity: Tenor
    frequency: Tenor = "3M"
    leg_value: Quantity = 10_000.0
    """Of either leg of one unit, today. By default, amounts are thus basis points of a leg."""

    @model_validator(mode="after")
    def _whole_periods(self) -> Self:
        periods, rest = divmod(months_of(self.maturity), months_of(self.frequency))
        if rest or periods < 2:
            raise ValueError(
                f"{self.maturity} is not two or more whole periods of {self.frequency}; "
                "change the maturity or the frequency"
            )
        return self


class Member(Terms):
    position: Units
    """In units of the swap. Long is positive."""
    hazard_rate: HazardRate | None = None
    hazard_rates: ByPillar | None = None
    """The common shocks that name the member are part of it."""
    own_hazard_rates: ByPillar | None = None
    """Of defaulting alone. The common shocks come on top."""
    recovery: Recovery = 0.4
    """On unsecured debt and bilateral claims. It sets the spread at which the member borrows."""

    @model_validator(mode="after")
    def _in_one_way(self) -> Self:
        if (self.hazard_rate, self.hazard_rates, self.own_hazard_rates).count(None) != 2:
            raise ValueError(
                "a member's credit is given in exactly one way; give hazard_rate, "
                "hazard_rates as in {5Y = 0.02}, or own_hazard_rates"
            )
        return self


class Shock(Terms):
    """An event that puts all its names in default at once."""

    names: tuple[Name, ...]
    hazard_rate: HazardRate | None = None
    hazard_rates: ByPillar | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise ValueError(f"{twice[0]} is listed twice in this shock; list it once")
        if len(self.names) < 2:
            raise ValueError("a common shock has two names or more; add a name, or drop the shock")
        if (self.hazard_rate is None) == (self.hazard_rates is None):
            raise ValueError(
                "a shock's intensity is given in exactly one way; "
                "give hazard_rate, or hazard_rates as in {5Y = 0.02}"
            )
        return self


class Margining(Terms):
    im_level: Level
    margin_period_days: Days
    call_frequency_days: CallDays = 1
    """Zero for continuous calls."""

    @property
    def days_at_risk(self) -> int:
        return self.margin_period_days + self.call_frequency_days


class BilateralTerms(Margining):
    cva_capital: Literal["shortcut", "exact"] = "shortcut"
    """Which K_cva enters KVA."""


class HouseRules(Margining):
    margin_period_days: Days = 5
    fund_sizing: FundSizing = "cover_two"
    equity: Allowance | None = None
    """What the house pays before the survivors do; by default 25% of K_ccp."""
    margin_fee: Spread = 0.0
    """A year, on initial margin and the fund contribution."""
    recovery: Recovery = 0.0
    """On what a defaulter owes the house beyond its collateral."""


class FundTerms(Terms):
    """For a fund that is sized by economic capital, and for the funding of margin."""

    es_level: Level = 0.99
    im_level: Level | None = None
    call_frequency_days: CallDays | None = None
    """Each is by default that of the rules."""
    lender_recovery: Recovery | None = None
    """A specialist lender's, on the margin that a default consumes. By default the member's."""


class ClearingHouse(Terms):
    hurdle_rate: Annotated[Number, fraction(0, 1)]
    days_per_year: Literal[360, 365] = 360
    market: Market
    swap: SwapTerms
    rules: HouseRules
    bilateral: BilateralTerms | None = None
    """The terms on which members would trade with no house."""
    fund: FundTerms = FundTerms()
    members: dict[Name, Member]
    common_shocks: tuple[Shock, ...] = ()
    bank: Name | None = None
    """The member whose costs are shown, unless another is asked for."""
    funder_recovery: Recovery = 1.0
    """What a member's lenders recover. Below 1, the debt that a default cancels offsets MVA."""

    @field_validator("members")
    @classmethod
    def _balanced(cls, members: dict[str, Member]) -> dict[str, Member]:
        if len(members) < 2:
            raise ValueError("a clearing house has two members or more; add the others")
        positions = [member.position for member in members.values()]
        if abs(total := math.fsum(positions)) > _ROUNDING * math.fsum(map(abs, positions)):
            raise ValueError(
                f"the positions sum to {total:g}, not to zero; "
                "every unit has a member on its other side, so correct a position or add a member"
            )
        return members

    @field_validator("common_shocks", mode="before")
    @classmethod
    def _a_list(cls, given: object) -> object:
        if isinstance(given, dict):
            raise ValueError("it is a list; head each shock [[common_shocks]], in double brackets")
        return given

    @field_validator("common_shocks", "bank")
    @classmethod
    def _of_members(cls, given: tuple[Shock, ...] | str | None, info: ValidationInfo) -> object:
        # If the members are missing here, they have an error of their own.
        if given and (members := info.data.get("members")):
            names = [given] if isinstance(given, str) else [n for s in given for n in s.names]
            if unknown := [name for name in names if name not in members]:
                raise ValueError(f"{unknown[0]!r} is not a member; name one of {listed(members)}")
        return given

    @property
    def names(self) -> list[str]:
        return list(self.members)

    @property
    def positions(self) -> Floats:
        return np.array([member.position for member in self.members.values()])

    @property
    def recoveries(self) -> Floats:
        return np.array([member.recovery for member in self.members.values()])

    @property
    def fund_margining(self) -> Margining:
        changed = self.fund.model_dump(include=set(Margining.model_fields), exclude_none=True)
        return self.rules.model_copy(update=changed)

    def years(self, days: float) -> float:
        return days / self.days_per_year

    def holding(self, positions: Floats) -> Self:
        """The same house with other positions, in the order of `names`."""
        members = {
            name: member.model_copy(update={"position": float(position)})
            for (name, member), position in zip(self.members.items(), positions, strict=True)
        }
        return self.model_copy(update={"members": members})


def place_of(name: str, names: Sequence[str], field: str) -> int:
    if name not in names:
        raise refusal(field, f"{name[:60]!r} is not a member.", f"Name one of {listed(names)}.")
    return names.index(name)


def listed(members: Collection[str], most: int = 12) -> str:
    more = f" and {len(members) - most} more" if len(members) > most else ""
    return ", ".join(list(members)[:most]) + more
