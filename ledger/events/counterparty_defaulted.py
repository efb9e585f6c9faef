from dataclasses import replace

from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event
from ledger.state import BookState, refusal


class CounterpartyDefaulted(Event):
    """Its netting sets leave the clean value and await close-out, with their margin frozen."""

    type = "counterparty_defaulted"
    driver = "defaults"

    counterparty: Name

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

    def _netting_sets(self, state: BookState) -> list[str]:
        return [
            n for n, terms in state.agreements.items() if terms.counterparty == self.counterparty
        ]
