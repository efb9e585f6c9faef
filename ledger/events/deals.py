"""Deals booked, amended and terminated. Each pays its funds transfer price into the reserves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from engine.checks import check_deal
from engine.portfolio import Deal
from engine.products import Product
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event
from ledger.facts import Marks, Price
from ledger.money import exact_units
from ledger.rules import reserve_targets
from ledger.state import BookState, refusal


class DealEvent(Event):
    driver = "deals"
    stands_alone = True

    deal: Name
    upfront: Amount | None = None
    """Cash to the bank."""

    def cash(self, price: Price, currency: str) -> int:
        """The upfront; by default the model price, which leaves no day-one profit."""
        if self.upfront is None:
            return price.ftp - price.value
        return exact_units(self.upfront, currency, "upfront")

    def day_one(self, price: Price, currency: str) -> int:
        """What the client was charged beyond the FTP."""
        return price.value + self.cash(price, currency) - price.ftp

    def _check_upfront(self, state: BookState) -> None:
        if self.upfront is not None:
            exact_units(self.upfront, state.setting.currency, "upfront")


class DealTerms(DealEvent):
    """An event that gives a deal its product."""

    product: Product

    def check(self, state: BookState) -> None:
        deal = state.live_deal(self.deal)
        check_deal(deal, state.agreement(state.booked[self.deal]), state.setting)
        _ = deal.legs  # Refuses a schedule that has no period.


class DealBooked(DealTerms):
    type = "deal_booked"

    netting_set: Name

    @cached_property
    def _booked(self) -> Deal:
        # One object, so that its schedule is built once however often the event is applied.
        return Deal(self.deal, self.product)

    def apply(self, state: BookState) -> None:
        if self.deal in state.booked:
            raise refusal(
                "deal",
                f"Deal {self.deal} has already been booked.",
                "Give this one another name, or change that one with deal_amended.",
            )
        state.live_agreement(self.netting_set)
        self._check_upfront(state)
        state.put_deal(self.netting_set, self._booked)


class DealAmended(DealTerms):
    type = "deal_amended"

    def apply(self, state: BookState) -> None:
        amended = replace(state.live_deal(self.deal), product=self.product)
        self._check_upfront(state)
        state.put_deal(state.booked[self.deal], amended)


class DealTerminated(DealEvent):
    type = "deal_terminated"

    def apply(self, state: BookState) -> None:
        state.live_deal(self.deal)
        self._check_upfront(state)
        state.drop_deal(self.deal)


def post_deals(
    books: Books,
    state: BookState,
    events: Sequence[DealEvent],
    prices: Mapping[str, Price],
    marks: Marks,
) -> None:
    """Each deal's value and upfront go to day-one profit, and the block's FTP comes out of it."""
    for position, event in enumerate(events):
        price = prices[event.deal]
        cash = event.cash(price, books.currency)
        postings = {
            accounts.DERIVATIVES + state.booked[event.deal]: price.value,
            accounts.CASH: cash,
            accounts.DAY_ONE: -price.value - cash,
        }
        books.post("deal", postings, position)
    reserves = reserve_targets(books, marks) | {accounts.RM: -marks.figures["kva"]}
    books.mark("ftp", reserves, against=accounts.DAY_ONE)
