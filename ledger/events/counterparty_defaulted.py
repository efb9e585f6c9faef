from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from pydantic import PrivateAttr

from engine.errors import refusal
from engine.market import Recovery
from engine.products.protection import CreditEvent
from engine.terms import Name, optional
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event, Subject
from ledger.events.ccp_loss_allocated import CcpLossAllocated
from ledger.events.ccp_membership import CcpMembersObserved
from ledger.events.closed_out import ClosedOut
from ledger.events.credit_events import departed, swaps_covering, written_on
from ledger.events.deals import restore_deals
from ledger.events.netting_sets import NettingSetOpened
from ledger.events.undoing import Undoing
from ledger.rules import settle
from ledger.state import BookState

if TYPE_CHECKING:
    from ledger.past import Past


class CounterpartyDefaulted(Event):
    """Its netting sets leave the clean value and await close-out, with their margin frozen.

    The default swaps on it become one payment each, due on their next business day. At each
    service of which it is a member, its loss awaits allocation.
    """

    type = "counterparty_defaulted"
    driver = "defaults"

    counterparty: Name
    recovery: Recovery | None = optional()
    """The share of par at which the default swaps on it settle."""
    _history: Undoing | None = PrivateAttr(default=None)

    def settings(self) -> Mapping[Subject, Any]:
        return {Subject("default", self.counterparty): self.id}

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        """It freezes the client's netting sets, so nothing can have happened in them since."""
        sets = set(self._netting_sets(state))
        frozen = {Subject("netting_set", name) for name in sets}
        frozen |= {Subject("deal", deal) for deal, home in state.booked.items() if home in sets}
        return (
            other
            for other in others
            if written_on(other, self.counterparty)
            or not frozen.isdisjoint((*other.needs(), *other.settings()))
        )

    def recall(self, past: "Past") -> Self:
        """One that is late may be covered by swaps that have matured since."""
        if not self.is_late:
            return self
        bound = self.model_copy()
        bound._history = Undoing(self, 0, past.copy())
        return bound

    def apply(self, state: BookState) -> None:
        client = self.counterparty
        if client in state.setting.services:
            cause = f"{client} is a CCP, which never defaults in these books."
            raise refusal("counterparty", cause, "Name the member that defaulted.")
        if client in state.defaulted:
            raise refusal(
                "counterparty",
                f"{client} already defaulted on {state.defaulted[client]}.",
                "Leave this event out.",
            )
        history = self._history
        matured = (
            departed(swaps_covering(client, self.effective, history), state) if history else []
        )
        sets = state.portfolio().netting_sets.values()
        covered = bool(matured) or any(client in netting_set.references for netting_set in sets)
        services = state.memberships(client)
        for name in state.setting.services if history else ():
            self._require_same_membership(name)
        if not covered and not services and not self._netting_sets(state):
            raise refusal(
                "counterparty",
                f"No netting set has the counterparty {client}, and no deal is written on it."
                + " Nor is it a member of a clearing service." * bool(state.setting.services),
                "Correct the name. The bank's own default is bank_defaulted.",
            )
        if covered and self.recovery is None:
            raise refusal(
                "recovery",
                f"The book holds credit default swaps on {client}, which this default settles.",
                "Give the recovery at which they settle, as a fraction of par such as 0.35.",
            )
        if history and matured:
            restore_deals(state, matured, history)
        default = CreditEvent(self.effective, self.date, self.recovery)
        state.change(defaults={**state.setting.defaults, client: default})
        state.defaulted[client] = self.date
        for name in self._netting_sets(state):
            state.put_netting_set(replace(state.netting_set(name), defaulted_on=self.date))
        for service in services:
            awaited = {**service.in_default, client: self.date}
            state.put_service(replace(service, in_default=awaited))

    def post(self, books: Books, state: BookState) -> None:
        for name in self._netting_sets(state):
            live = accounts.DERIVATIVES + name
            books.transfer("default", books[live], debit=accounts.CLOSEOUT + name, credit=live)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        client = self.counterparty
        losses = undoing.since(CcpLossAllocated, client)
        if allocations := [event for event in losses if client in event.defaulters]:
            raise undoing.blocked_by(allocations)
        if closings := undoing.since(ClosedOut):
            opened = undoing.others(NettingSetOpened, client)
            own = {event.netting_set for _, event in opened if event.counterparty == client}
            if dependents := [event for event in closings if event.netting_set in own]:
                raise undoing.blocked_by(dependents)
        swaps = swaps_covering(client, self.effective, undoing)
        settled, homes = departed(swaps, state), {state.booked[deal] for deal in swaps}
        if dependents := [event for event in closings if event.netting_set in homes]:
            raise undoing.blocked_by(dependents)
        for deal in settled:
            undoing.require_live(state, state.booked[deal])
        restore_deals(state, settled, undoing)
        state.change(defaults={n: d for n, d in state.setting.defaults.items() if n != client})
        del state.defaulted[client]
        for name in self._netting_sets(state):
            state.put_netting_set(replace(state.netting_set(name), defaulted_on=None))
        for service in state.memberships(client):
            awaited = {n: day for n, day in service.in_default.items() if n != client}
            state.put_service(replace(service, in_default=awaited))

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        """The re-mark then takes the flows that stayed unpaid out of the value, for cash."""
        for name in self._netting_sets(state):
            claim = accounts.CLOSEOUT + name
            books.transfer("default", books[claim], debit=accounts.DERIVATIVES + name, credit=claim)
        if swaps := set(swaps_covering(self.counterparty, self.effective, undoing)):
            since = (f for roll in undoing.past.rolls(undoing.sequence) for f in roll.settlements)
            settle(books, -sum(f.units for f in (*since, *books.settled) if f.deal in swaps))

    def _require_same_membership(self, service: str) -> None:
        """From the day of a late default until now, the name was always a member, or never."""
        name = self.counterparty
        seen = self._history.others(CcpMembersObserved, service) if self._history else ()
        newest_first = [event for _, event in seen if event.service == service]
        by_then = (event for event in newest_first if event.effective <= self.effective)
        then = max(by_then, key=lambda event: event.effective, default=None)
        was_member = then is not None and name in then.positions
        for since in (event for event in newest_first if event.effective > self.effective):
            if name in since.positions and not was_member:
                cause = f"On {self.effective}, {name} was not yet a member of {service}."
                remedy = "Give a later day, or leave out effective_date."
                raise refusal("effective_date", cause, remedy)
            if was_member and name not in since.positions:
                raise refusal(
                    "effective_date",
                    f"On {self.effective}, {name} was a member of {service}, but event {since.id} "
                    "has since left it out.",
                    f"Reverse {since.id}, and post it again after the loss is allocated.",
                )

    def _netting_sets(self, state: BookState) -> list[str]:
        return [
            n for n, terms in state.agreements.items() if terms.counterparty == self.counterparty
        ]
