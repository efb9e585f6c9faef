from collections import Counter
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

from engine.errors import refusal
from engine.portfolio import NettingSet
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, Subject, UnsignedAmount
from ledger.events.deals import restore_deals
from ledger.events.margin_moved import MarginMoved, hold_margin
from ledger.events.netting_sets import NettingSetOpened, agreed_terms
from ledger.events.undoing import Undoing
from ledger.facts import Marks
from ledger.money import exact_units, written
from ledger.rules import mark_clean
from ledger.state import BookState


class ClosedOut(Event):
    """The end of a defaulted client's netting set."""

    type = "closed_out"
    driver = "defaults"
    stands_alone = True

    netting_set: Name
    close_out_amount: Amount
    """What the client owes on the deals, before collateral; negative if the bank owes."""
    recovered: UnsignedAmount = Decimal(0)
    """Cash beyond the collateral."""

    def settings(self) -> Mapping[Subject, Any]:
        return {Subject("netting_set", self.netting_set): None}

    def needs(self) -> Set[Subject]:
        return self.settings().keys()

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        terms = state.agreements.get(self.netting_set)
        default = terms and Subject("default", terms.counterparty)
        return (other for other in others if default in other.settings())

    def apply(self, state: BookState) -> None:
        agreement = state.agreement(self.netting_set)
        if agreement.faces_ccp:
            raise refusal(
                "netting_set",
                f"{self.netting_set} faces the CCP, which never defaults.",
                "Name a client's netting set. A member's close-out is ccp_loss_allocated.",
            )
        if not agreement.defaulted_on:
            raise refusal(
                "netting_set",
                f"{agreement.counterparty}, the client of {self.netting_set}, is not in default.",
                "Post counterparty_defaulted first, or end its deals with deal_terminated.",
            )
        self._amounts(state.setting.currency)
        state.close_out(self.netting_set)

    def post(self, books: Books, state: BookState) -> None:
        name, (claim, recovered) = self.netting_set, self._amounts(books.currency)
        variation, posted = -books[accounts.VM + name], books[accounts.IM_POSTED + name]
        unsecured = max(claim - variation - books[accounts.IM_RECEIVED + name], 0)
        if recovered > unsecured:
            raise refusal(
                "recovered",
                f"The claim beyond the collateral is only {written(unsecured, books.currency)}.",
                "Give only the cash recovered beyond the collateral.",
            )
        loss = unsecured - recovered
        reserve, _ = accounts.reserves_of(name, cleared=name in state.cleared)
        mark_clean(books, {accounts.CLOSEOUT + name: claim})
        postings = {
            accounts.CLOSEOUT + name: -claim,
            accounts.VM + name: variation,
            accounts.IM_POSTED + name: -posted,
            reserve: loss,
            accounts.CASH: claim - variation - loss + posted,
        }
        books.post("close_out", postings)
        books.mark("close_out", {accounts.IM_RECEIVED + name: 0}, against=accounts.IM_RETURNABLE)

    def post_valued(self, books: Books, state: BookState, marks: Marks) -> None:
        """A cleared client's deals end at the CCP too, at their clean value."""
        if mirror := state.mirror_of(self.netting_set):
            left = {accounts.DERIVATIVES + mirror: marks.netting_sets["mtm"].get(mirror, 0)}
            books.mark("close_out", left, against=accounts.CASH)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        """The state keeps nothing of a set that is closed out, so it is built anew."""
        name = self.netting_set
        openings = undoing.others(NettingSetOpened, name)
        client = next(event.counterparty for _, event in openings if event.netting_set == name)
        terms = agreed_terms(name, undoing)
        terms["cleared_at"] = state.cleared.get(name)
        state.closed_out.remove(name)
        state.put_netting_set(
            NettingSet(name, client, **terms, defaulted_on=state.defaulted[client])
        )
        restore_deals(state, [deal for deal, home in state.booked.items() if home == name], undoing)
        held: Counter[tuple[str, str]] = Counter()
        for _, moved in undoing.others(MarginMoved, name):
            if moved.netting_set == name:
                balance, units = moved.movement(state)
                held[balance] += units
        if held:
            hold_margin(state, name, dict(held))

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        undoing.negate(books, "close_out")

    def _amounts(self, currency: str) -> tuple[int, int]:
        claim = exact_units(self.close_out_amount, currency, "close_out_amount")
        return claim, exact_units(self.recovered, currency, "recovered")
