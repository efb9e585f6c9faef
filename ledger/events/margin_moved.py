from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Literal, get_args

from engine.errors import refusal
from engine.portfolio import Margin
from engine.terms import Name
from ledger.books import Books
from ledger.events.base import Amount, Event, MoneyCurrency, Subject
from ledger.events.undoing import Undoing
from ledger.money import as_decimal, exact_units, written
from ledger.rules import mark_margin
from ledger.state import BookState

MarginKind = Literal["variation", "initial_posted", "initial_received"]


class MarginMoved(Event):
    """A positive amount adds to the balance of its kind; variation is what the bank holds."""

    type = "margin_moved"
    driver = "margin"
    stands_alone = True

    netting_set: Name
    kind: MarginKind
    amount: Amount
    currency: MoneyCurrency | None = None

    def needs(self) -> Set[Subject]:
        return {Subject("netting_set", self.netting_set)}

    def movement(self, state: BookState) -> tuple[tuple[str, str], int]:
        """The kind and currency of the balance that it moves, and by how many minor units."""
        currency = self.currency or state.setting.currency
        return (self.kind, currency), exact_units(self.amount, currency, "amount")

    def apply(self, state: BookState) -> None:
        if state.live_agreement(self.netting_set).faces_ccp and self.kind == "initial_received":
            cause = f"{self.netting_set} faces a CCP, which posts no initial margin."
            raise refusal("kind", cause, "Give initial_posted, or name the client's netting set.")
        currency = self.currency or state.setting.currency
        state.require_fx_rate(currency, "currency")
        held = dict(state.margin.get(self.netting_set, {}))
        balance, units = self.movement(state)
        before = held.get(balance, 0)
        after = held[balance] = before + units
        if after < 0 and self.kind != "variation":
            raise refusal(
                "amount",
                f"This returns more initial margin than the {written(before, currency)} held.",
                "Correct the amount, its kind or its currency.",
            )
        hold_margin(state, self.netting_set, held)

    def check(self, state: BookState) -> None:
        state.check_netting_set(self.netting_set)

    def post(self, books: Books, state: BookState) -> None:
        mark_margin(books, state, [self.netting_set], "margin")

    def undo(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_live(state, self.netting_set)
        held, (balance, units) = dict(state.margin[self.netting_set]), self.movement(state)
        held[balance] = held.get(balance, 0) - units
        if held[balance] < 0 and self.kind != "variation":
            raise undoing.blocked_by(
                later
                for later in undoing.since(MarginMoved, self.netting_set)
                if later.netting_set == self.netting_set
                and later.movement(state)[0] == balance
                and later.amount < 0
            )
        hold_margin(state, self.netting_set, {key: units for key, units in held.items() if units})

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        self.post(books, state)


def hold_margin(state: BookState, netting_set: str, held: Mapping[tuple[str, str], int]) -> None:
    state.margin[netting_set] = held
    balances = {
        kind: {c: float(as_decimal(n, c)) for (k, c), n in held.items() if k == kind and n}
        for kind in get_args(MarginKind)
    }
    state.put_netting_set(replace(state.netting_set(netting_set), margin=Margin(**balances)))
