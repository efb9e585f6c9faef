"""Deals booked, amended and terminated. Each pays its funds transfer price into the reserves."""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import Any

from engine.checks import check_deal
from engine.errors import refusal
from engine.portfolio import Deal
from engine.products import Product
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, Subject
from ledger.events.undoing import Undoing
from ledger.facts import PRICES, Marks, Price, read_prices
from ledger.money import exact_units
from ledger.rules import reserve_targets, settle
from ledger.state import BookState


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

    def settings(self) -> Mapping[Subject, Any]:
        return {Subject("deal", self.deal): self.id}

    def needs(self) -> Set[Subject]:
        return self.settings().keys()

    def home(self, state: BookState) -> str:
        return state.booked[self.deal]

    def notices(self, state: BookState) -> Iterable[str]:
        service = state.cleared.get(self.home(state))
        for name in state.service(service).in_default if service else ():
            yield (
                f"The loss of {name} at {service} is yet to be allocated. The reserve for it "
                "follows the bank's deals there, and so enters their FTP, but the bill will not."
            )

    def undo(self, state: BookState, undoing: Undoing) -> None:
        self._check_undoable(state, undoing)
        restore_deals(state, [self.deal], undoing)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        """The upfront and the FTP go back as they were charged, even for one deal of a block."""
        price = read_prices(undoing.past.outcome(undoing.sequence).facts[PRICES])[self.deal]
        home = self.home(state)
        traded = self.postings(price, state)
        books.post("deal", {account: -units for account, units in traded.items()})
        cva, _ = accounts.reserves_of(home, cleared=home in state.cleared)
        _, mva = accounts.reserves_of(state.mirror_of(home) or home, cleared=home in state.cleared)
        reserves = {
            cva: price.cva,
            mva: price.mva,
            accounts.RC_FVA: price.fva,
            accounts.RM: price.kva,
        }
        books.post("ftp", reserves | {accounts.DAY_ONE: -price.ftp})

    def postings(self, price: Price, state: BookState) -> dict[str, int]:
        home, cash = self.home(state), self.cash(price, state.setting.currency)
        postings = {
            accounts.DERIVATIVES + home: price.value,
            accounts.CASH: cash,
            accounts.DAY_ONE: -price.value - cash,
        }
        if mirror := state.mirror_of(home):  # It is struck with the CCP at its clean value.
            postings[accounts.DERIVATIVES + mirror] = -price.value
            postings[accounts.CASH] += price.value
        return postings

    def _check_undoable(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_live(state, self.home(state))
        undoing.require_no_dependents(Subject("deal", self.deal))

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

    def needs(self) -> Set[Subject]:
        return {Subject("netting_set", self.netting_set)}

    def home(self, state: BookState) -> str:
        return self.netting_set

    def undo(self, state: BookState, undoing: Undoing) -> None:
        self._check_undoable(state, undoing)
        state.forget_deal(self.deal)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        from ledger.events.option_exercised import settled_on_exercise

        super().unpost(books, state, undoing)
        since = (flow for roll in undoing.past.rolls(undoing.sequence) for flow in roll.settlements)
        flows = (*since, *books.settled)
        paid = sum(flow.units for flow in flows if flow.deal == self.deal)
        settle(books, -paid - settled_on_exercise(self.deal, undoing.past, undoing.sequence))


class DealAmended(DealTerms):
    type = "deal_amended"

    def apply(self, state: BookState) -> None:
        state.live_deal(self.deal)
        self._check_upfront(state)
        state.set_terms(self.deal, self.product)


class DealTerminated(DealEvent):
    type = "deal_terminated"

    def apply(self, state: BookState) -> None:
        state.live_deal(self.deal)
        self._check_upfront(state)
        state.drop_deal(self.deal)


def restore_deals(state: BookState, names: Collection[str], undoing: Undoing) -> None:
    """Put deals back on the last terms that stay in force, with their resets and exercises."""
    from ledger.events.option_exercised import OptionExercised

    unbooked, first = set(names), 0
    last: dict[str, DealEvent] = {}
    for sequence, event in undoing.others(DealEvent, min(names) if len(names) == 1 else None):
        if not unbooked:
            break
        if event.deal in unbooked:
            last.setdefault(event.deal, event)
            if isinstance(event, DealBooked):
                unbooked.remove(event.deal)
                first = sequence
    terms = {name: event for name in names if isinstance(event := last[name], DealTerms)}
    for name, event in terms.items():
        state.set_terms(name, event.product)
    if not terms:
        return
    for roll in undoing.past.rolls(first):
        state.keep_fixings(f for f in roll.implied_fixings if f.deal in terms)
        state.keep_exercises(x for x in roll.exercises if x.deal in terms)
    for done in reversed(replace(undoing, sequence=first).since(OptionExercised)):
        if done.deal in terms and done.id != undoing.original.id:
            state.set_exercise(done.deal, done.exercise)


def post_deals(
    books: Books,
    state: BookState,
    events: Sequence[DealEvent],
    prices: Mapping[str, Price],
    marks: Marks,
) -> None:
    """Each deal's value and upfront go to day-one profit, and the block's FTP comes out of it."""
    for position, event in enumerate(events):
        books.post("deal", event.postings(prices[event.deal], state), position)
    reserves = reserve_targets(books, state, marks) | {accounts.RM: -marks.figures["kva"]}
    books.mark("ftp", reserves, against=accounts.DAY_ONE)
