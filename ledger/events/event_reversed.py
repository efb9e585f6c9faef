from dataclasses import replace
from typing import TYPE_CHECKING, Self

from pydantic import PrivateAttr

from engine.checks import check_portfolio
from engine.errors import Refusal, refusal
from engine.flows import outstanding_flows
from engine.terms import Name
from ledger.books import Books
from ledger.events.base import Driver, Event, Reason
from ledger.events.undoing import Undoing
from ledger.state import BookState

if TYPE_CHECKING:
    from ledger.past import Past


class EventReversed(Event):
    """Takes back an event that should not have been posted. Each type knows how to undo itself."""

    type = "event_reversed"
    may_be_late = False
    instead_of_reversal = "Post its original again under a new id, with an effective_date."

    event: Name
    reason: Reason
    _undoing: Undoing = PrivateAttr()

    @property
    def original(self) -> Event:
        return self._undoing.original

    @property
    def heading(self) -> Driver:
        return self.original.driver

    def recall(self, past: "Past") -> Self:
        found = past.find(self.event)
        if found is None:
            cause = f"No earlier event has the id {self.event}."
            raise refusal(
                "event", cause, "Correct it. Both xva journal and xva post --json show ids."
            )
        undoing = Undoing(found.event, found.sequence, past.copy())
        for earlier in undoing.since(EventReversed, self.event):
            if earlier.event == self.event:
                cause = f"Event {self.event} was already reversed by {earlier.id}."
                raise refusal("event", cause, "Leave this event out.")
        bound = self.model_copy()
        bound._undoing = undoing
        return bound

    def apply(self, state: BookState) -> None:
        self.original.undo(state, self._undoing)

    def check(self, state: BookState) -> None:
        if self.original.driver in ("capital", "adjustments"):
            return  # They leave the portfolio alone.
        portfolio = state.portfolio()
        try:
            check_portfolio(portfolio)
            for name, netting_set in portfolio.netting_sets.items():
                held = (currency for _, currency in state.margin.get(name, ()))
                for currency in (*held, *netting_set.margin_currencies()):
                    state.require_fx_rate(currency, "event")
                outstanding_flows(netting_set, portfolio)
        except Refusal as refused:
            without = f"Without event {self.event}, the book cannot be valued."
            raise Refusal(
                *(
                    replace(p, field="event", deal=None, cause=f"{without} {p.cause}")
                    for p in refused.problems
                )
            ) from None

    def post(self, books: Books, state: BookState) -> None:
        self.original.unpost(books, state, self._undoing)
