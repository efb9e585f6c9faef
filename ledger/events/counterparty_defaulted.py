from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event, Subject
from ledger.events.closed_out import ClosedOut
from ledger.events.netting_sets import NettingSetOpened
from ledger.events.undoing import Undoing
from ledger.state import BookState, refusal


class CounterpartyDefaulted(Event):
    """Its netting sets leave the clean value and await close-out, with their margin frozen."""

    type = "counterparty_defaulted"
    driver = "defaults"

    counterparty: Name

    def settings(self) -> Mapping[Subject, Any]:
        return {Subject("default", self.counterparty): self.id}

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        """It freezes the client's netting sets, so nothing can have happened in them since."""
        sets = set(self._netting_sets(state))
        frozen = {Subject("netting_set", name) for name in sets}
        frozen |= {Subject("deal", deal) for deal, home in state.booked.items() if home in sets}
        return (o for o in others if not frozen.isdisjoint((*o.needs(), *o.settings())))

    def apply(self, state: BookState) -> None:
        client = self.counterparty
        if client in state.defaulted:
            raise refusal(
                "counterparty",
                f"{client} already defaulted on {state.defaulted[client]}.",
                "Leave this event out.",
            )
        if not self._netting_sets(state):
            raise refusal(
                "counterparty",
                f"No netting set has the counterparty {client}.",
                "Correct the name. The bank's own default is bank_defaulted.",
            )
        state.defaulted[client] = self.date
        for name in self._netting_sets(state):
            state.put_netting_set(replace(state.netting_set(name), defaulted_on=self.date))

    def post(self, books: Books, state: BookState) -> None:
        for name in self._netting_sets(state):
            live = accounts.DERIVATIVES + name
            books.transfer("default", books[live], debit=accounts.CLOSEOUT + name, credit=live)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        client = self.counterparty
        if closings := undoing.since(ClosedOut):
            opened = undoing.others(NettingSetOpened, client)
            own = {event.netting_set for _, event in opened if event.counterparty == client}
            if dependents := [event for event in closings if event.netting_set in own]:
                raise undoing.blocked_by(dependents)
        del state.defaulted[client]
        for name in self._netting_sets(state):
            state.put_netting_set(replace(state.netting_set(name), defaulted_on=None))

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        """The re-mark then takes the flows that stayed unpaid out of the value, for cash."""
        for name in self._netting_sets(state):
            claim = accounts.CLOSEOUT + name
            books.transfer("default", books[claim], debit=accounts.DERIVATIVES + name, credit=claim)

    def _netting_sets(self, state: BookState) -> list[str]:
        return [
            n for n, terms in state.agreements.items() if terms.counterparty == self.counterparty
        ]
