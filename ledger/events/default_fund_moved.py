from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import accumulate, takewhile

from engine.checks import check_portfolio
from engine.errors import refusal
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, MoneyCurrency
from ledger.events.ccp_membership import ServiceEvent
from ledger.events.undoing import Undoing
from ledger.money import as_decimal, exact_units, written
from ledger.state import BookState


class DefaultFundMoved(ServiceEvent):
    """A positive amount is a contribution or a refill, and a negative one a return."""

    type = "default_fund_moved"
    stands_alone = True

    amount: Amount
    currency: MoneyCurrency | None = None
    """If given, it must be the book's."""

    def forerunners(self, others: Iterable[Event], state: BookState) -> Iterable[Event]:
        """A return cannot come before the contributions that cover it."""
        moves = (e for e in others if isinstance(e, DefaultFundMoved) and e.service == self.service)
        later = [move for move in moves if move.effective > self.effective]
        is_covered = self._least_held(later[::-1], state) + self.amount >= 0
        return () if is_covered else (move for move in later if move.amount > 0)

    def apply(self, state: BookState) -> None:
        state.service(self.service)
        held, currency = state.funds.get(self.service, 0), state.setting.currency
        if self.currency not in (None, currency):
            cause = f"The contribution to a default fund is kept in {currency}."
            raise refusal("currency", cause, f"Give the amount in {currency}.")
        if (after := held + self._units(state)) < 0:
            cause = f"This returns more than the {written(held, currency)} in the fund."
            raise refusal("amount", cause, "Correct the amount, or the service.")
        state.hold_fund(self.service, after, unrefilled=0)

    def check(self, state: BookState) -> None:
        check_portfolio(state.portfolio())

    def notices(self, state: BookState) -> Iterable[str]:
        for name in state.service(self.service).in_default:
            yield (
                f"The loss of {name} at {self.service} is yet to be allocated, and will be shared "
                "by the contribution as it now stands. Post the refill for a loss after that loss."
            )

    def post(self, books: Books, state: BookState) -> None:
        fund = {accounts.DEFAULT_FUND + self.service: state.funds[self.service]}
        books.mark("default_fund", fund, against=accounts.CASH)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        since = (e for e in undoing.since(ServiceEvent, self.service) if e.service == self.service)
        if losses := [event for event in since if event.id in state.losses]:
            raise undoing.blocked_by(losses)
        place = self.effective, undoing.sequence
        moves = undoing.others(DefaultFundMoved, self.service)
        later = [e for n, e in moves if e.service == self.service and (e.effective, n) > place]
        later.sort(key=lambda move: move.effective, reverse=True)
        if self._least_held(later, state) < self.amount:
            raise undoing.blocked_by(move for move in later if move.amount < 0)
        held = state.funds[self.service] - self._units(state)
        state.hold_fund(self.service, held, self._unrefilled_without_it(state, undoing))

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        self.post(books, state)

    def _unrefilled_without_it(self, state: BookState, undoing: Undoing) -> int:
        own = (e for _, e in undoing.others(ServiceEvent, self.service))
        newest_first = (event for event in own if event.service == self.service)
        unmoved = takewhile(lambda event: not isinstance(event, DefaultFundMoved), newest_first)
        return sum(state.losses[event.id].consumed for event in unmoved if event.id in state.losses)

    def _least_held(self, newest_first: Sequence["DefaultFundMoved"], state: BookState) -> Decimal:
        """The lowest that the contribution has been, from just before some movements until now."""
        now = as_decimal(state.funds.get(self.service, 0), state.setting.currency)
        return min(accumulate((-move.amount for move in newest_first), initial=now))

    def _units(self, state: BookState) -> int:
        return exact_units(self.amount, state.setting.currency, "amount")
