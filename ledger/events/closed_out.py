from decimal import Decimal

from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, UnsignedAmount
from ledger.money import exact_units, written
from ledger.rules import mark_clean
from ledger.state import BookState, refusal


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

    def apply(self, state: BookState) -> None:
        agreement = state.agreement(self.netting_set)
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
        mark_clean(books, {accounts.CLOSEOUT + name: claim})
        postings = {
            accounts.CLOSEOUT + name: -claim,
            accounts.VM + name: variation,
            accounts.IM_POSTED + name: -posted,
            accounts.RC_CVA + name: loss,
            accounts.CASH: claim - variation - loss + posted,
        }
        books.post("close_out", postings)
        books.mark("close_out", {accounts.IM_RECEIVED + name: 0}, against=accounts.IM_RETURNABLE)

    def _amounts(self, currency: str) -> tuple[int, int]:
        claim = exact_units(self.close_out_amount, currency, "close_out_amount")
        return claim, exact_units(self.recovered, currency, "recovered")
