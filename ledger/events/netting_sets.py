"""Netting sets, and the terms on which they are margined."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, field_validator

from engine.csa import Csa
from engine.errors import refusal
from engine.portfolio import NettingSet
from engine.terms import Count, Name, optional
from ledger.events.base import Event, Subject
from ledger.events.undoing import Undoing
from ledger.state import BookState

MarginPeriod = Annotated[Count, Field(ge=0, le=365)]
_TERMS = ("csa", "margin_period_days")


class _NettingSetEvent(Event):
    driver = "margin"

    netting_set: Name
    csa: Csa | None = None

    def _check_currency(self, state: BookState) -> None:
        if self.csa and self.csa.currency:
            state.require_fx_rate(self.csa.currency, "csa.currency")


class NettingSetOpened(_NettingSetEvent):
    type = "netting_set_opened"

    counterparty: Name
    margin_period_days: MarginPeriod = 14
    cleared_at: Name | None = optional()
    """The service at which the bank clears its deals for the client."""

    def needs(self) -> Set[Subject]:
        return {Subject("netting_set", self.cleared_at)} if self.cleared_at else frozenset()

    def settings(self) -> Mapping[Subject, Any]:
        terms = {Subject(term, self.netting_set): getattr(self, term) for term in _TERMS}
        return terms | {Subject("netting_set", self.netting_set): self.counterparty}

    def apply(self, state: BookState) -> None:
        name, client = self.netting_set, self.counterparty
        if name in state.agreements or name in state.closed_out:
            raise refusal("netting_set", f"The name {name} is taken.", "Choose another one.")
        if client == state.setting.bank:
            raise refusal("counterparty", f"{client} is the bank itself.", "Name the client.")
        if client in state.setting.services:
            remedy = f"Book the bank's own deals there in the netting set {client}."
            raise refusal("counterparty", f"{client} is a clearing service.", remedy)
        if client in state.defaulted:
            raise refusal(
                "counterparty",
                f"{client} defaulted on {state.defaulted[client]}.",
                "Give a successor its own name.",
            )
        self._check_currency(state)
        if service := self.cleared_at:
            state.cleared[name] = state.service(service, "cleared_at").name
        state.put_netting_set(
            NettingSet(name, client, self.margin_period_days, csa=self.csa, cleared_at=service)
        )

    def notices(self, state: BookState) -> Iterable[str]:
        if self.cleared_at and self.csa is None:
            yield (
                f"{self.netting_set} is cleared but has no csa, so {self.counterparty} is taken to "
                "post no margin. The CCP's rules bind only the bank."
            )

    def undo(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_no_dependents(Subject("netting_set", self.netting_set))
        undoing.require_live(state, self.netting_set)
        state.drop_netting_set(self.netting_set)
        state.cleared.pop(self.netting_set, None)


class NettingSetAmended(_NettingSetEvent):
    """What it omits stays as it was. A CSA replaces the whole of the old one."""

    type = "netting_set_amended"
    stands_alone = True

    margin_period_days: MarginPeriod | None = None

    @field_validator("csa", mode="before")
    @classmethod
    def _not_null(cls, given: Any) -> Any:
        if given is None:
            raise ValueError(
                "null could mean either to keep the CSA or to end it; "
                'leave the field out to keep it, or give {"variation_margin": false} to end it'
            )
        return given

    def settings(self) -> Mapping[Subject, Any]:
        terms = {Subject(term, self.netting_set): getattr(self, term) for term in _TERMS}
        return {subject: given for subject, given in terms.items() if given is not None}

    def needs(self) -> Set[Subject]:
        return {Subject("netting_set", self.netting_set)}

    def apply(self, state: BookState) -> None:
        if (terms := state.live_agreement(self.netting_set)).faces_ccp:
            cause = f"The rules of {terms.cleared_at} set the margin of {self.netting_set}."
            raise refusal("netting_set", cause, "Change them with ccp_rules_changed.")
        changes = {subject.kind: given for subject, given in self.settings().items()}
        if not changes:
            remedy = "Give csa, margin_period_days or both."
            raise refusal("csa", "The event changes nothing.", remedy)
        self._check_currency(state)
        state.put_netting_set(replace(state.netting_set(self.netting_set), **changes))

    def check(self, state: BookState) -> None:
        state.check_netting_set(self.netting_set)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_live(state, self.netting_set)
        terms = agreed_terms(self.netting_set, undoing)
        state.put_netting_set(replace(state.netting_set(self.netting_set), **terms))


def agreed_terms(netting_set: str, undoing: Undoing) -> dict[str, Any]:
    """The terms of a netting set, as the events that stay in force have left them."""
    setters = undoing.setters([Subject(term, netting_set) for term in _TERMS], _NettingSetEvent)
    return {subject.kind: event.settings()[subject] for subject, event in setters.items()}
