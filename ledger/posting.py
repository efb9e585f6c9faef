"""The one way from a record's events to its entries, for posting and for replay alike."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from ledger import rules
from ledger.books import Books
from ledger.events.base import Event
from ledger.events.deals import DealEvent, post_deals
from ledger.facts import Marks, Price, Roll
from ledger.intake import moves_date
from ledger.records import Cause, Entry
from ledger.state import BookState


class Witness(Protocol):
    """The source of a record's facts: the engine when posting, the record itself on replay."""

    def marks(self, cause: Cause, state: BookState, last: Marks | None) -> Marks | None:
        """A new valuation, or None if the last one stands."""

    def roll(self, state: BookState, event: Event) -> Roll: ...

    def prices(
        self, state: BookState, events: Sequence[DealEvent], before: Marks, after: Marks
    ) -> Mapping[str, Price]: ...


def post_record(
    state: BookState, books: Books, events: Sequence[Event], witness: Witness
) -> list[Entry]:
    """Move the state and the books past one record, and return its entries."""
    books.entries, books.settled = [], ()
    moved: dict[str, list[int]] = {}
    last = books.standing()

    def revalue(cause: Cause) -> Marks:
        books.marks = witness.marks(cause, state, books.marks) or books.marks
        if books.marks is None:
            raise LookupError("The book has no valuation.")
        return books.marks

    def finish(marks: Marks) -> None:
        nonlocal last
        if not state.sealed:
            rules.restore_conditions(books, state, marks)
        now = books.standing()
        moved[books.cause] = [
            now.shareholder_wealth - last.shareholder_wealth,
            now.creditor_wealth - last.creditor_wealth,
        ]
        last = now

    if books.marks and (restated := witness.marks("method", state, books.marks)):
        books.cause, books.marks = "method", restated
        finish(restated)

    first = events[0]
    if moves_date(state, first):
        books.cause = "time"
        first.prepare(state)
        roll = witness.roll(state, first)
        rules.accrue(books, state, roll)
        state.keep_exercises(roll.exercises)
        state.move_to(first.date, roll.implied_fixings, roll.matured)
        finish(revalue("time"))

    books.cause, before = "event", books.marks
    for event in events:
        event.apply(state)
        event.post(books, state)
    after = revalue("event")
    for event in events:
        event.post_valued(books, state, after)
    if before and (deals := [event for event in events if isinstance(event, DealEvent)]):
        post_deals(books, state, deals, witness.prices(state, deals, before, after), after)
    finish(after)

    oldest, days = next(iter(state.quote_ages().items()), (None, 0))
    books.note(moved=moved, oldest_quote=oldest, oldest_quote_days=days)
    return books.entries


def fold_record(state: BookState, events: Sequence[Event], roll: Roll | None) -> None:
    """Move the state alone past a stored record."""
    fold_roll(state, events[0], roll)
    for event in events:
        event.apply(state)


def fold_roll(state: BookState, event: Event, roll: Roll | None) -> None:
    """Move it only as far as the event's date."""
    if roll:
        event.prepare(state)
        state.keep_exercises(roll.exercises)
        state.move_to(event.date, roll.implied_fixings, roll.matured)
