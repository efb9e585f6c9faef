import datetime as dt
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from pydantic import PrivateAttr

from engine.errors import refusal
from engine.flows import outstanding_flows
from engine.portfolio import Deal, Exercise
from engine.products.legs import FixedLeg, OptionLeg
from engine.terms import Name
from ledger import accounts
from ledger.books import Books
from ledger.events.base import Amount, Event, Subject
from ledger.events.deals import DealBooked, restore_deals
from ledger.events.event_reversed import EventReversed
from ledger.events.undoing import Undoing
from ledger.expiries import proceeds_due
from ledger.money import exact_units
from ledger.rules import settle
from ledger.state import BookState

if TYPE_CHECKING:
    from ledger.past import Past

_DAYS_NAMED = 3


class OptionExercised(Event):
    """Its holder exercised on the effective date. It is no new trade, so it pays no FTP.

    Posted late, it overrules what the book assumed when the option expired.
    """

    type = "option_exercised"
    driver = "deals"
    stands_alone = True

    deal: Name
    amount: Amount | None = None
    """For cash settlement: the cash to the bank, in the currency in which the option settles."""
    _history: Undoing = PrivateAttr()

    @property
    def exercise(self) -> Exercise:
        return Exercise(self.effective, None if self.amount is None else float(self.amount))

    def settings(self) -> Mapping[Subject, Any]:
        return {Subject("deal", self.deal): self.id}

    def needs(self) -> Set[Subject]:
        return self.settings().keys()

    def recall(self, past: "Past") -> Self:
        bound = self.model_copy()
        bound._history = Undoing(self, 0, past.copy())
        return bound

    def apply(self, state: BookState) -> None:
        if self.is_late and self.deal in state.booked:
            state.live_agreement(state.booked[self.deal], "deal")
            restore_deals(state, [self.deal], self._history)  # It may have lapsed since.
        deal = state.live_deal(self.deal)
        option = self._option(deal)
        self._check_amount(option)
        exercised = replace(deal, exercise=self.exercise)
        if not deal.proceeds:
            self._require_nothing_floating_paid(exercised)
        state.put_deal(state.booked[self.deal], exercised)

    def check(self, state: BookState) -> None:
        home, deals = state.booked[self.deal], {self.deal: state.live_deal(self.deal)}
        outstanding_flows(replace(state.agreement(home), deals=deals), state.setting)

    def post(self, books: Books, state: BookState) -> None:
        self._settle(books, state, self._history if self.is_late else None)

    def undo(self, state: BookState, undoing: Undoing) -> None:
        undoing.require_live(state, state.booked[self.deal])
        undoing.require_no_dependents(Subject("deal", self.deal))
        state.set_exercise(self.deal, None)
        restore_deals(state, [self.deal], undoing)

    def unpost(self, books: Books, state: BookState, undoing: Undoing) -> None:
        self._settle(books, state, undoing)

    def _settle(self, books: Books, state: BookState, history: Undoing | None) -> None:
        """Bring what the deal has paid through exercise to what it should have by today."""
        deal, paid = state.live_deal(self.deal), 0
        if history and deal.option:
            bookings = history.others(DealBooked, self.deal)
            booked = next(sequence for sequence, event in bookings if event.deal == self.deal)
            rolled = (flow for roll in history.past.rolls(booked) for flow in roll.settlements)
            flows = (flow for flow in (*rolled, *books.settled) if flow.deal == self.deal)
            first = dt.date.fromordinal(deal.option.exercises[0]).isoformat()
            paid = sum(flow.units for flow in flows if flow.date >= first)
            paid += settled_on_exercise(self.deal, history.past, booked)
        if paid and deal.exercise and deal.exercise.cash is None:
            return  # The book had made the same exercise, and the underlying has been paying.
        due = proceeds_due(deal, state.setting, state.setting.date)
        settle(books, sum(flow.units for flow in due) - paid)

    def _option(self, deal: Deal) -> OptionLeg:
        option, done = deal.option, deal.exercise
        if option is None:
            cause = f"Deal {self.deal} ({deal.product.kind}) has no right to exercise."
            raise refusal("deal", cause, "Name an option. Caps and floors pay with no event.")
        if done and deal.proceeds:
            cause = f"Option {self.deal} was already exercised on {done.date}."
            if not done.automatic:
                remedy = "Leave this event out, or first reverse that exercise."
                raise refusal("deal", cause, remedy)
            # Cash can be corrected, but another day would deliver another underlying.
            if done.cash is None and done.date > self.effective:
                remedy = "The book did so at its expiry. Correct the underlying with deal_amended."
                raise refusal("deal", cause, remedy)
        day = self.effective.toordinal()
        if day not in option.exercises:
            nearest = sorted(option.exercises.tolist(), key=lambda other: abs(other - day))
            named = ", ".join(str(dt.date.fromordinal(d)) for d in sorted(nearest[:_DAYS_NAMED]))
            raise refusal(
                "effective_date" if self.effective_date else "date",
                f"Option {self.deal} cannot be exercised on {self.effective}. Nearest: {named}.",
                "Post it on the exercise day, or later with that day as its effective_date.",
            )
        return option

    def _check_amount(self, option: OptionLeg) -> None:
        currency = option.cash_currency
        if currency is None:
            if self.amount is not None:
                cause = f"Option {self.deal} is settled physically, so its exercise pays no amount."
                raise refusal("amount", cause, "Leave it out.")
        elif self.amount is None:
            cause = f"Option {self.deal} is settled in cash, and no amount is given."
            raise refusal("amount", cause, f"Give the agreed cash to the bank, in {currency}.")
        elif exact_units(self.amount, currency, "amount") * option.sign < 0:
            side, sign = ("bought", "positive") if option.sign > 0 else ("sold", "negative")
            cause = f"The bank {side} option {self.deal}, so the cash to the bank is {sign}."
            raise refusal("amount", cause, "Correct its sign.")

    def _require_nothing_floating_paid(self, deal: Deal) -> None:
        """Such a flow would have to be priced, which replay cannot do."""
        floating = (leg for leg in deal.proceeds if not isinstance(leg, FixedLeg))
        if any(leg.pay[0] <= self.date.toordinal() for leg in floating):
            raise refusal(
                "effective_date",
                f"The underlying of {self.deal} would have paid a floating coupon by now.",
                "Turn the deal into what is left of it with deal_amended, and give the missed "
                "coupons as its upfront.",
            )


def settled_on_exercise(deal: str, past: "Past", booked: int) -> int:
    """The net cash from a deal's exercise events and their reversals, which no roll shows."""
    records: list[int] = []
    for sequence, event in past.in_force(OptionExercised, EventReversed, after=booked):
        found = past.find(event.event) if isinstance(event, EventReversed) else (sequence, event)
        if found and isinstance(found[1], OptionExercised) and found[1].deal == deal:
            records += {sequence, found[0]}
    entries = (entry for record in records for entry in past.outcome(record).entries)
    own = (entry for entry in entries if (entry.cause, entry.kind) == ("event", "settlement"))
    return sum(entry.postings[accounts.CASH] for entry in own)
