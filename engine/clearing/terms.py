"""The terms of a clearing service: its rules, its other members, and the bank's standing in it."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from engine.csa import Allowance, Csa, Level
from engine.products import Product
from engine.terms import Count, Name, Number, Terms, digest_of, optional

FundSizing = Literal["cover_two", "emir"]
Units = Annotated[Number, Field(gt=-1e16, lt=1e16)]

CLEARABLE = (
    "swap",
    "ois",
    "basis_swap",
    "fra",
    "cross_currency_swap",
    "fx_forward",
    "fx_swap",
    "equity_forward",
    "index_swap",
)
"""The linear products. The margin model reads a book's risk from its slopes."""
_ROUNDING = 1e-9


def client_account(service: str) -> str:
    """The name of the netting set that mirrors, at a service, the deals of the bank's clients."""
    return f"{service}/clients"


class Rules(Terms):
    im_level: Level
    margin_period_days: Annotated[Count, Field(ge=1, le=90)] = 5
    fund_sizing: FundSizing = "cover_two"
    equity: Allowance | None = optional()
    """The CCP's own layer of the waterfall, in the book's currency; by default 25% of K_ccp."""

    @property
    def csa(self) -> Csa:
        """What they ask of each of the bank's accounts."""
        return Csa(posted_im_level=self.im_level)


class Members(Terms):
    """The members other than the bank, and what they hold."""

    contracts: dict[Name, Product] = Field(default_factory=dict)
    positions: Annotated[dict[Name, dict[Name, Units]], Field(min_length=1)]
    """By member, then contract. One unit is the contract as the bank would book it."""
    other_side: dict[Name, Annotated[Number, Field(ge=0, lt=1e16)]] | None = optional()
    """By member: its weight in the opposite of the bank's cleared books. By default, equal."""

    @field_validator("contracts")
    @classmethod
    def _linear(cls, contracts: dict[str, Product]) -> dict[str, Product]:
        for name, product in contracts.items():
            if product.kind not in CLEARABLE:
                raise ValueError(
                    f"the contract {name} is a {product.kind}, which cannot be cleared; "
                    f"use one of {', '.join(CLEARABLE)}"
                )
        return contracts

    @field_validator("positions")
    @classmethod
    def _balanced(
        cls, positions: dict[str, dict[str, float]], info: ValidationInfo
    ) -> dict[str, dict[str, float]]:
        if (contracts := info.data.get("contracts")) is None:
            return positions  # It has an error of its own.
        for member, held in positions.items():
            if unknown := [name for name in held if name not in contracts]:
                raise ValueError(
                    f"{member} holds {unknown[0]}, which is not among the contracts "
                    f"({', '.join(contracts) or 'none is given'})"
                )
        for name in contracts:
            units = [held.get(name, 0.0) for held in positions.values()]
            if abs(net := math.fsum(units)) > _ROUNDING * math.fsum(map(abs, units)):
                raise ValueError(
                    f"the positions in {name} sum to {net:g}, not to zero; give every member "
                    "but the bank, and leave out the other side of the bank's own deals"
                )
        return positions

    @field_validator("other_side")
    @classmethod
    def _normalisable(
        cls, weights: dict[str, float] | None, info: ValidationInfo
    ) -> dict[str, float] | None:
        if weights is None or (members := info.data.get("positions")) is None:
            return weights
        if unknown := [name for name in weights if name not in members]:
            raise ValueError(f"{unknown[0]} is not a member; list it under positions, even if flat")
        if not any(weights.values()):
            raise ValueError(
                "the weights sum to zero, so they cannot be normalised; give one above zero"
            )
        return weights

    @property
    def shares(self) -> dict[str, float]:
        """Of the other side, by member. They sum to one."""
        weights = self.other_side or dict.fromkeys(self.positions, 1.0)
        total = math.fsum(weights.values())
        return {name: weights.get(name, 0.0) / total for name in self.positions}


@dataclass(frozen=True)
class Service:
    """Amounts are in the book's currency."""

    name: str
    rules: Rules
    members: Members | None = None
    contribution: float = 0.0
    """What the bank has in the default fund."""
    in_default: Mapping[str, dt.date] = field(default_factory=dict)
    """Members whose loss is yet to be allocated, each with the day of its default."""
    closed_out: tuple[str, ...] = ()
    """Members whose loss has been allocated. A riskless party holds their books."""
    equity_used: float = 0.0
    """Of the CCP's equity, since it was last restored."""

    @property
    def standing(self) -> list[str]:
        """The other members that live or await their close-out."""
        names = self.members.positions if self.members else ()
        return sorted(name for name in names if name not in self.closed_out)

    @cached_property
    def digest(self) -> str:
        defaults = sorted(self.in_default.items()), sorted(self.closed_out)
        amounts = float(self.contribution), float(self.equity_used)
        return digest_of(self.name, self.rules, self.members, *amounts, *defaults)
