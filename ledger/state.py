"""The book as its events have left it: market, model, netting sets, deals and margin."""

import copy
import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer

from engine.checks import check_netting_set
from engine.clearing.terms import Service, client_account
from engine.errors import refusal
from engine.fixings import EVERY_DEAL, implied_name
from engine.market import Market
from engine.portfolio import Deal, Exercise, NettingSet, Portfolio
from engine.products import Product
from ledger.facts import Exercised, Fixing
from ledger.losses import Loss
from ledger.money import as_decimal
from ledger.register import Register

Held = Annotated[
    Mapping[tuple[str, str], int],
    # JSON has no key made of two parts, so a snapshot has it as pairs.
    PlainSerializer(lambda held: list(held.items())),
    BeforeValidator(lambda pairs: {tuple(key): units for key, units in pairs}),
]
"""By kind of margin and currency, in minor units of that currency."""


@dataclass(eq=False, repr=False)
class BookState:
    """Events change a copy of this in place, so that a long fold takes linear time.

    What it hands out is immutable, and is shared for as long as no event touches it.
    A snapshot saves each public field by its annotation.
    """

    closed_through: dt.date | None = None
    sealed: bool = False
    time_zone: str = "UTC"
    calendar: str = "weekends"
    """With the time zone, it says when a day is due to be closed. No valuation depends on them."""
    observed: dict[str, dt.date] = field(default_factory=dict)
    """The date of each quote, by names such as curves.EUR."""
    defaulted: dict[str, dt.date] = field(default_factory=dict)
    in_default: frozenset[str] = frozenset()
    """The netting sets that await close-out."""
    closed_out: set[str] = field(default_factory=set)
    booked: Register = field(default_factory=Register)
    """The netting set of every deal ever booked."""
    margin: dict[str, Held] = field(default_factory=dict)
    """By netting set."""
    cleared: dict[str, str] = field(default_factory=dict)
    """The service of each cleared netting set, even of one that is closed out."""
    funds: dict[str, int] = field(default_factory=dict)
    """By service: the bank's contribution to its default fund, in minor units."""
    unrefilled: dict[str, int] = field(default_factory=dict)
    """By service: what losses have consumed of that contribution since it last moved."""
    losses: dict[str, Loss] = field(default_factory=dict)
    """By the id of the event that allocated it."""
    _setting: Portfolio | None = None
    _sets: dict[str, NettingSet] = field(default_factory=dict)
    _edited: dict[str, dict[str, Deal]] = field(default_factory=dict)

    def copy(self) -> Self:
        self._freeze(self._edited)
        twin, mutable = copy.copy(self), dict | set | Register
        vars(twin).update({k: v.copy() for k, v in vars(self).items() if isinstance(v, mutable)})
        return twin

    @property
    def is_open(self) -> bool:
        return self._setting is not None

    def open(self, setting: Portfolio) -> None:
        self._setting = setting

    @property
    def setting(self) -> Portfolio:
        """The portfolio without its netting sets, at a cost that does not grow with them."""
        if self._setting is None:
            raise refusal("type", "No book has been opened.", "Begin with a book_opened event.")
        return self._setting

    def change(self, **parts: Any) -> None:
        self._setting = replace(self.setting, **parts)

    def set_policy(self, **terms: Any) -> None:
        self.time_zone = terms.pop("time_zone", self.time_zone)
        self.calendar = terms.pop("calendar", self.calendar)
        self.change(**terms)

    def portfolio(self) -> Portfolio:
        self._freeze(self._edited)
        return replace(self.setting, netting_sets=dict(self._sets))

    def quote_ages(self) -> dict[str, int]:
        """The age in days of each quote that is carried forward, oldest first."""
        today = self.setting.date
        if min(self.observed.values(), default=today) >= today:
            return {}
        stale = sorted((day, name) for name, day in self.observed.items() if day < today)
        # A proxy is as old as its source. Nobody quotes a name in default, unless it is a source.
        proxies = self.setting.market.proxies()
        gone = self.defaulted.keys() - {proxies[name] for name in proxies.keys() - self.defaulted}
        unquoted = {f"credit.{name}" for name in (*proxies, *gone)}
        return {name: (today - day).days for day, name in stale if name not in unquoted}

    def require_fx_rate(self, currency: str, field: str) -> None:
        if currency != self.setting.currency and currency not in self.setting.market.fx:
            raise refusal(
                field,
                f"The market has no FX rate for {currency}.",
                f"Correct the currency, or first give {currency} under fx in market_observed.",
            )

    def service(self, name: str, field: str = "service") -> Service:
        services = self.setting.services
        if name not in services:
            joined = f" It has joined {', '.join(sorted(services))}." * bool(services)
            cause = f"The bank has not joined the clearing service {name}.{joined}"
            raise refusal(field, cause, "Correct the name, or first post ccp_joined.")
        return services[name]

    def put_service(self, service: Service) -> None:
        self.change(services={**self.setting.services, service.name: service})

    def hold_fund(self, service: str, units: int, unrefilled: int) -> None:
        self.funds[service], self.unrefilled[service] = units, unrefilled
        contribution = float(as_decimal(units, self.setting.currency))
        self.put_service(replace(self.service(service), contribution=contribution))

    def memberships(self, name: str) -> list[Service]:
        """The services at which a name is one of the other members."""
        return [service for service in self.setting.services.values() if name in service.standing]

    def mirror_of(self, netting_set: str) -> str | None:
        """The set at the CCP that holds the opposite of a cleared client's deals."""
        service = self.cleared.get(netting_set)
        return None if service in (None, netting_set) else client_account(str(service))

    @property
    def agreements(self) -> Mapping[str, NettingSet]:
        """The netting sets, for their terms. Their deals may be behind: see `netting_set`."""
        return self._sets

    def agreement(self, name: str) -> NettingSet:
        if name in self.closed_out:
            raise refusal(
                "netting_set", f"Netting set {name} has been closed out.", "Name another one."
            )
        if name not in self._sets:
            raise refusal(
                "netting_set",
                f"There is no netting set {name}.",
                "Correct the name, or first open it with netting_set_opened.",
            )
        return self._sets[name]

    def live_agreement(self, name: str, field: str = "netting_set") -> NettingSet:
        agreement = self.agreement(name)
        if agreement.defaulted_on:
            raise refusal(
                field,
                f"Netting set {name} is frozen: {agreement.counterparty} defaulted on "
                f"{agreement.defaulted_on}.",
                "Settle it with closed_out.",
            )
        return agreement

    def netting_set(self, name: str) -> NettingSet:
        if name in self._edited:
            self._freeze([name])
        return self.agreement(name)

    def check_netting_set(self, name: str) -> None:
        """Refuse if the market or the model lacks anything that it needs."""
        check_netting_set(self.netting_set(name), self.setting)

    def put_netting_set(self, netting_set: NettingSet) -> None:
        self._sets[netting_set.name] = netting_set
        if bool(netting_set.defaulted_on) != (netting_set.name in self.in_default):
            self.in_default ^= {netting_set.name}

    def drop_netting_set(self, name: str) -> None:
        del self._sets[name]
        self._edited.pop(name, None)
        self.margin.pop(name, None)
        self.in_default -= {name}

    def close_out(self, name: str) -> None:
        self.drop_netting_set(name)
        self.closed_out.add(name)

    def live_deal(self, name: str) -> Deal:
        if name not in self.booked:
            raise refusal("deal", f"There is no deal {name}.", "Correct the name.")
        home = self.booked[name]
        if home in self.closed_out or name not in self._deals(home):
            raise refusal(
                "deal",
                f"Deal {name} has matured, or was terminated or closed out.",
                "Name a live deal.",
            )
        self.live_agreement(home, "deal")
        return self._deals(home)[name]

    def put_deal(self, netting_set: str, deal: Deal) -> None:
        self.booked[deal.name] = netting_set
        self._deals(netting_set)[deal.name] = deal

    def set_terms(self, name: str, product: Product) -> None:
        """A deal that is still there keeps the resets that it has taken, and its exercise."""
        deals = self._deals(self.booked[name])
        deals[name] = (
            replace(deals[name], product=product) if name in deals else Deal(name, product)
        )

    def set_exercise(self, name: str, exercise: Exercise | None) -> None:
        """If the deal is still there."""
        if name in (deals := self._deals(self.booked[name])):
            deals[name] = replace(deals[name], exercise=exercise)

    def keep_exercises(self, automatic: Iterable[Exercised]) -> None:
        for deal, day, cash in automatic:
            self.set_exercise(deal, Exercise(dt.date.fromisoformat(day), cash, automatic=True))

    def forget_deal(self, name: str) -> None:
        """As if it had never been booked, so that its name is free. It may have matured."""
        self._deals(self.booked.pop(name)).pop(name, None)

    def drop_deal(self, name: str) -> None:
        del self._deals(self.booked[name])[name]

    def keep_fixings(self, implied: Iterable[Fixing]) -> None:
        for fixing in implied:
            if fixing.deal == EVERY_DEAL:
                rates = {dt.date.fromisoformat(fixing.date): fixing.rate}
                shared = Market(fixings={implied_name(fixing.index_name): rates})
                self.change(market=self.setting.market.updated(shared))
                continue
            deals = self._deals(self.booked[fixing.deal])
            deal = deals[fixing.deal]
            kept = {(fixing.index_name, dt.date.fromisoformat(fixing.date)): fixing.rate}
            deals[deal.name] = replace(deal, implied_fixings={**deal.implied_fixings, **kept})

    def move_to(self, day: dt.date, implied: Iterable[Fixing], matured: Iterable[str]) -> None:
        self.keep_fixings(implied)
        for name in matured:
            self.drop_deal(name)
        self.change(date=day)

    def _deals(self, netting_set: str) -> dict[str, Deal]:
        if netting_set not in self._edited:
            self._edited[netting_set] = dict(self._sets[netting_set].deals)
        return self._edited[netting_set]

    def _freeze(self, names: Iterable[str]) -> None:
        for name in list(names):
            self._sets[name] = replace(self._sets[name], deals=self._edited.pop(name))
