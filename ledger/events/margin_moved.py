from dataclasses import replace
from typing import Literal, get_args

from engine.portfolio import Margin
from engine.terms import Name
from ledger.books import Books
from ledger.events.base import Amount, Event, MoneyCurrency
from ledger.money import as_decimal, exact_units, written
from ledger.rules import mark_margin
from ledger.state import BookState, refusal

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

    def apply(self, state: BookState) -> None:
        state.live_agreement(self.netting_set)
        currency = self.currency or state.setting.currency
        state.require_fx_rate(currency, "currency")
        held = dict(state.margin.get(self.netting_set, {}))
        before = held.get((self.kind, currency), 0)
        after = held[self.kind, currency] = before + exact_units(self.amount, currency, "amount")
        if after < 0 and self.kind != "variation":
            raise refusal(
                "amount",
                f"This returns more initial margin than the {written(before, currency)} held.",
                "Correct the amount, its kind or its currency.",
            )
        state.margin[self.netting_set] = held
        balances = {
            kind: {c: float(as_decimal(n, c)) for (k, c), n in held.items() if k == kind and n}
            for kind in get_args(MarginKind)
        }
        netting_set = state.netting_set(self.netting_set)
        state.put_netting_set(replace(netting_set, margin=Margin(**balances)))

    def check(self, state: BookState) -> None:
        state.check_netting_set(self.netting_set)

    def post(self, books: Books, state: BookState) -> None:
        mark_margin(books, state, [self.netting_set], "margin")
