"""Everything that a valuation depends on.

These objects never change, and each remembers its own digest and cash flows. Keep the ones that an
event leaves alone, and that work is not done again.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter

from engine.clearing.terms import Service
from engine.csa import Csa
from engine.curves.building import Curves
from engine.errors import Refusal
from engine.market import Market, RateCurve
from engine.model import Model
from engine.moments import Moments
from engine.products import Product
from engine.products.legs import FixedLeg, Leg, LinearLeg, OptionLeg
from engine.products.protection import CreditEvent
from engine.terms import digest_of


@cache
def _products() -> TypeAdapter[Product]:
    return TypeAdapter(Product)


class Exercise(NamedTuple):
    date: dt.date
    cash: float | None
    """To the bank, in the currency in which the option settles; None if it settles physically."""
    automatic: bool = False
    """Whether the book made it, at the expiry."""


@dataclass(frozen=True)
class Deal:
    name: str
    product: Product
    implied_fixings: Mapping[tuple[str, dt.date], float] = field(default_factory=dict)
    """By index and date: resets taken from that day's curve. A quoted fixing overrides one."""
    # A plain default would be a class attribute, and hide the one that `read` leaves for later.
    exercise: Exercise | None = field(default_factory=lambda: None)

    @cached_property
    def _agreed_legs(self) -> tuple[Leg, ...]:
        try:
            return self.product.legs()
        except Refusal as refused:
            lead, faults = f"Deal {self.name} cannot be scheduled.", refused.problems
            named = (replace(p, deal=self.name, cause=f"{lead} {p.cause}") for p in faults)
            raise Refusal(*named) from None

    @cached_property
    def legs(self) -> tuple[Leg, ...]:
        if not self.proceeds:
            return self._agreed_legs
        return *self.proceeds, *(leg for leg in self._agreed_legs if leg is not self.option)

    @cached_property
    def option(self) -> OptionLeg | None:
        return next((leg for leg in self._agreed_legs if isinstance(leg, OptionLeg)), None)

    @property
    def open_option(self) -> OptionLeg | None:
        return None if self.proceeds else self.option

    @property
    def proceeds(self) -> tuple[LinearLeg, ...]:
        """What its exercise brought. One that its terms, since amended, do not allow is void."""
        if self.exercise is None or (option := self.option) is None:
            return ()
        day, cash = self.exercise.date.toordinal(), self.exercise.cash
        if day not in option.exercises or (cash is None) != (option.cash_currency is None):
            return ()
        if option.cash_currency is None:
            return option.underlying(day)
        return (FixedLeg(option.cash_currency, np.array([option.cash_day(day)]), np.array([cash])),)

    @cached_property
    def needs(self) -> str:
        """Equal for deals that need the same market data."""
        return repr(
            [
                *self.product.currencies().items(),
                *self.product.assets().items(),
                *self.product.references().items(),
            ]
        )

    @cached_property
    def text(self) -> str:
        """All of the deal, on one line."""
        fixings = [(i, day.isoformat(), rate) for (i, day), rate in self.implied_fixings.items()]
        terms = self.product.model_dump_json(), json.dumps(sorted(fixings))
        exercise = [json.dumps(self.exercise, default=str)] if self.exercise else []
        return "\t".join((self.name, self.needs, *terms, *exercise))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()

    @classmethod
    def read(cls, text: str) -> Self:
        """Its terms are parsed when first used. A valuation that finds its set cached uses none."""
        deal = object.__new__(cls)
        name, needs, _ = text.split("\t", 2)
        vars(deal).update(name=name, needs=needs, text=text)
        return deal

    if not TYPE_CHECKING:  # A type checker would take it to mean that any attribute exists.

        def __getattr__(self, name):
            if name in ("product", "implied_fixings", "exercise"):
                _, _, product, fixings, *exercised = vars(self)["text"].split("\t")
                day, *rest = json.loads(exercised[0]) if exercised else [None]
                vars(self).update(
                    exercise=day and Exercise(dt.date.fromisoformat(day), *rest),
                    product=_products().validate_json(product),
                    implied_fixings={
                        (index, dt.date.fromisoformat(day)): rate
                        for index, day, rate in json.loads(fixings)
                    },
                )
            return object.__getattribute__(self, name)


@dataclass(frozen=True)
class Margin:
    """Balances by currency, in that currency."""

    variation: Mapping[str, float] = field(default_factory=dict)
    """Positive when the bank holds it."""
    initial_posted: Mapping[str, float] = field(default_factory=dict)
    initial_received: Mapping[str, float] = field(default_factory=dict)

    def balances(self) -> tuple[Mapping[str, float], ...]:
        return self.variation, self.initial_posted, self.initial_received

    def currencies(self) -> set[str]:
        return {currency for held in self.balances() for currency in held if held[currency]}


@dataclass(frozen=True)
class NettingSet:
    name: str
    counterparty: str
    margin_period_days: int = 14
    deals: Mapping[str, Deal] = field(default_factory=dict)
    margin: Margin = field(default_factory=Margin)
    defaulted_on: dt.date | None = None
    """Set while it awaits close-out. Flows due after that day stay unpaid, in the claim."""
    csa: Csa | None = None
    cleared_at: str | None = None
    """The service at which its deals are cleared: the bank's own, or a client's."""

    @property
    def faces_ccp(self) -> bool:
        """Whether it is an account of the bank's at a service, whose rules stand for a CSA."""
        return self.cleared_at == self.counterparty

    @property
    def at_risk(self) -> bool:
        """A set with no deals is not, unless a default has frozen the margin in it."""
        return bool(self.deals or (self.defaulted_on and self.margin.currencies()))

    def margin_currencies(self) -> list[str]:
        """Those of its balances, and the one that its CSA names."""
        named = {self.csa.currency} if self.csa and self.csa.currency else set()
        return sorted(self.margin.currencies() | named)

    @cached_property
    def representative_deals(self) -> tuple[Deal, ...]:
        """One deal for each combination of market data that the set needs."""
        return tuple({deal.needs: deal for deal in self.deals.values()}.values())

    @cached_property
    def references(self) -> list[str]:
        """The names on whose default its deals pay."""
        deals = self.representative_deals
        return sorted({name for deal in deals for name in deal.product.references().values()})

    @cached_property
    def digest(self) -> str:
        return digest_of(
            self.name,
            self.counterparty,
            self.margin_period_days,
            self.defaulted_on,
            self.csa,
            [sorted(held.items()) for held in self.margin.balances()],
            "".join(deal.digest for deal in self.deals.values()),
            *([self.cleared_at] if self.cleared_at else []),
        )


@dataclass(frozen=True)
class Portfolio:
    date: dt.date
    bank: str
    currency: str
    hurdle_rate: float
    es_level: float
    market: Market = field(default_factory=Market)
    model: Model = field(default_factory=Model)
    netting_sets: Mapping[str, NettingSet] = field(default_factory=dict)
    """Those that are live or await close-out."""
    defaults: Mapping[str, CreditEvent] = field(default_factory=dict)
    """By name. Only those with a recovery can bear on a valuation."""
    services: Mapping[str, Service] = field(default_factory=dict)
    """The clearing services that the bank has joined."""

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.model, self.date, self.currency)

    @property
    def curves(self) -> Curves:
        return Curves(self.market, self.date, self.currency)

    def discount_curve(self, currency: str) -> RateCurve:
        return self.curves.rates(currency)

    def projection_curve(self, index: str, currency: str) -> RateCurve:
        """An index with no curve of its own has the discount curve: the very same object."""
        return self.curves.rates(self.market.projecting(index, currency))

    def hazard_curve(self, name: str) -> RateCurve:
        return self.curves.hazards(name)

    def fx_rate(self, currency: str) -> float:
        """Units of the book's currency per unit of another, today."""
        return 1.0 if currency == self.currency else self.market.fx[currency]

    def worth(self, amounts: Mapping[str, float]) -> float:
        """Of amounts by currency, in the book's currency today."""
        return sum((amounts[c] * self.fx_rate(c) for c in sorted(amounts) if amounts[c]), 0.0)

    @cached_property
    def digest(self) -> str:
        """Equal digests give equal valuations, on one method version and platform."""
        return digest_of(
            self.date,
            self.bank,
            self.currency,
            self.hurdle_rate,
            self.es_level,
            self.market.digest,
            self.model,
            *(self.netting_sets[name].digest for name in sorted(self.netting_sets)),
            *sorted(item for item in self.defaults.items() if item[1].recovery is not None),
            *(self.services[name].digest for name in sorted(self.services)),
        )
