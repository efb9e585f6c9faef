"""Cash from and to the shareholders."""

from engine.errors import refusal
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Event, PositiveAmount
from ledger.events.undoing import Undoing
from ledger.money import exact_units, written
from ledger.state import BookState


class _CapitalEvent(Event):
    driver = "capital"
    stands_alone = True

    amount: PositiveAmount

    def apply(self, state: BookState) -> None:
        self._units(state)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        """It left the state alone."""

    def _units(self, state: BookState) -> int:
        return exact_units(self.amount, state.setting.currency, "amount")


class CapitalRaised(_CapitalEvent):
    type = "capital_raised"

    def post(self, books: Books, state: BookState) -> None:
        books.transfer("capital", self._units(state), debit=accounts.CASH, credit=accounts.PAID_IN)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        undoing.negate(books, "capital")


class DividendPaid(_CapitalEvent):
    type = "dividend_paid"

    override: Name | None = None
    """The reason why it was paid although it is above the limit."""

    def post(self, books: Books, state: BookState) -> None:
        amount, standing = self._units(state), books.standing()
        excess = amount - standing.distributable
        if excess > 0:
            if self.override is None:
                limit = (
                    f"retained earnings are {written(standing.retained, books.currency)}"
                    if standing.binding_limit == "retained"
                    else f"uninvested capital is {written(standing.uc, books.currency)}"
                )
                raise refusal(
                    "amount",
                    f"A dividend of {written(amount, books.currency)} is above the distributable "
                    f"{written(standing.distributable, books.currency)}: {limit}.",
                    "Pay no more than that or, if it has been paid, give the reason in override.",
                )
            books.note(overridden=standing.overridden + excess)
        books.transfer("dividend", amount, debit=accounts.DIVIDENDS, credit=accounts.CASH)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        """A dividend that was not paid after all is no longer flagged."""
        before, after = (undoing.past.outcome(undoing.sequence - n).standing for n in (1, 0))
        excess = after.overridden - before.overridden
        books.note(overridden=books.standing().overridden - excess)
        undoing.negate(books, "dividend")
