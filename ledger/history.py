"""The book as it stood after any record, and what each record did. Nothing is priced."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from engine.errors import Refusal
from engine.portfolio import NettingSet, Portfolio
from ledger.events.base import Driver, Event
from ledger.events.deals import DealEvent
from ledger.facts import PRICES, ROLL, VALUATIONS, Marks, Price, Roll, read_prices
from ledger.past import recalled
from ledger.period import period_of
from ledger.posting import fold_record, fold_roll
from ledger.records import CAUSES, Body, Cause, Entry, Header, damaged
from ledger.snapshots import LEAST_BACKLOG, backlog_of, saved_states
from ledger.source import Source
from ledger.standing import Standing
from ledger.state import BookState
from ledger.store.log import Log
from ledger.store.reader import refused

_FIRST_PAGE = 8


class Marked(NamedTuple):
    portfolio: Portfolio
    marks: Marks


class Trade(NamedTuple):
    """A deal booked, amended or terminated, and what it was charged."""

    event: DealEvent
    netting_set: NettingSet
    price: Price


class Record(NamedTuple):
    events: Sequence[Event]
    entries: Sequence[Entry]
    roll: Roll | None
    trades: list[Trade]
    before: Marked | None
    """On the record's own date, just before its events. The first record has none."""
    portfolio: Portfolio
    marks: Marks


class Folded(NamedTuple):
    sequence: int
    state: BookState
    backlog: float = 0
    """The work of folding it from the last snapshot."""


class History:
    """The log up to a record, and the period within it that a reader asks about."""

    def __init__(
        self,
        log: Log,
        *,
        since: dt.date | None = None,
        as_of: dt.date | None = None,
        known_at: int | dt.datetime | None = None,
    ) -> None:
        self._log, self.since, self.as_of = log, since, as_of
        self._skipped, self.header = period_of(log, since, as_of, known_at)
        earlier = log.header(self._skipped)
        self.opening_date = (earlier or log.header_at(None, 1)).date
        self.opening = earlier.read_standing() if earlier else Standing()
        self.closing = self.header.read_standing()

    @cached_property
    def balances(self) -> Mapping[str, int]:
        return self._log.balances(self.header)

    @cached_property
    def marks(self) -> Marks:
        return marks_at(self._log, self.header.sequence)

    @cached_property
    def portfolio(self) -> Portfolio:
        """For what lies ahead of the bank, and so refused once it has defaulted."""
        self.require_going_concern()
        return self.state().portfolio()

    def require_going_concern(self) -> None:
        if self.closing.sealed:
            cause = f"The bank defaulted on {self.header.date}, so there is nothing left to value."
            remedy = f"See it just before, with --known-at {self.header.sequence - 1}."
            raise refused(None, cause, remedy)

    def state(self) -> BookState:
        """After the last record. The caller may change it."""
        return state_at(self._log, self.header.sequence)

    def records(self) -> Iterator[tuple[Header, Record]]:
        """Those of the period, in order."""
        return records_between(self._log, self._skipped, self.header.sequence)

    def all_records(self) -> Iterator[tuple[Header, Record]]:
        """From the opening of the book to the end of the period."""
        return records_between(self._log, 0, self.header.sequence)


def records_between(log: Log, after: int, through: int) -> Iterator[tuple[Header, Record]]:
    state = state_at(log, after)
    marks = marks_at(log, after) if after else None
    for header, body, _ in log.records(after, through):
        with _replaying(header.sequence):
            record = read_record(state, marks, recalled(log, header.sequence, body.events), body)
        marks = record.marks
        yield header, record


def driver_of(cause: Cause, event: Event) -> Driver:
    drivers: dict[Cause, Driver] = {"method": "model_and_policy", "time": "time"}
    return drivers.get(cause, event.heading)


def read_record(
    state: BookState, last: Marks | None, events: Sequence[Event], body: Body
) -> Record:
    """Move the state past a record, given the valuation that came before it."""
    roll = Roll.read(body.facts[ROLL]) if ROLL in body.facts else None
    fold_roll(state, events[0], roll)
    for cause in CAUSES[:-1]:
        if text := body.facts.get(VALUATIONS[cause]):
            last = Marks.read(text, last)
    before = Marked(state.portfolio(), last) if last else None
    fold_record(state, events, None)
    prices = read_prices(body.facts[PRICES]) if PRICES in body.facts else {}
    trades = [
        Trade(event, state.netting_set(state.booked[event.deal]), prices[event.deal])
        for event in events
        if isinstance(event, DealEvent)
    ]
    stands = VALUATIONS["event"] not in body.facts
    marks = last if last and stands else Marks.read(body.facts[VALUATIONS["event"]], last)
    return Record(events, body.entries, roll, trades, before, state.portfolio(), marks)


def marks_at(log: Source, sequence: int) -> Marks:
    """The valuation in force after a record, read from the last whole one onwards."""
    newest_first = _valuations(log, sequence)
    with _replaying(sequence):
        newest = next(newest_first)
        marks = None
        for text in reversed(list(islice(newest_first, Marks.depth_of(newest)))):
            marks = Marks.read(text, marks)
        return Marks.read(newest, marks)


def _valuations(log: Source, through: int) -> Iterator[str]:
    """As they are stored, newest first."""
    size = _FIRST_PAGE
    while through > 0:
        after = max(through - size, 0)
        found = [
            (sequence, place, text)
            for place, name in enumerate(VALUATIONS.values())
            for sequence, text in log.facts_named(name, after, through).items()
        ]
        yield from (text for _, _, text in sorted(found, reverse=True))
        through, size = after, 2 * size
    raise damaged(1, "its valuation is missing")


def state_at(log: Log, sequence: int) -> BookState:
    """After a record, by way of the last sound snapshot up to it."""
    return caught_up(log, Folded(0, BookState()), sequence).state


def caught_up(log: Log, known: Folded, through: int) -> Folded:
    """`known` is left as it is. Its deals have their schedules, so a short way is folded."""
    if through - known.sequence > LEAST_BACKLOG or not known.sequence:
        for sequence, saved in saved_states(log, known.sequence, through):
            if saved.portfolio().digest == marks_at(log, sequence).inputs:
                known = Folded(sequence, saved)
                break
    state = known.state.copy()
    return Folded(through, state, known.backlog + _fold(log, state, known.sequence, through))


def folded(log: Source, state: BookState, after: int, through: int) -> BookState:
    """From the log alone."""
    _fold(log, state, after, through)
    return state


def _fold(log: Source, state: BookState, after: int, through: int) -> float:
    """Returns the work that it took."""
    rolls, backlog = log.facts_named(ROLL, after, through), 0.0
    for sequence, stored in log.events_between(after, through):
        with _replaying(sequence):
            roll = Roll.read(rolls[sequence]) if sequence in rolls else None
            fold_record(state, events := recalled(log, sequence, stored), roll)
        backlog += backlog_of(events, roll)
    return backlog


@contextmanager
def _replaying(sequence: int) -> Iterator[None]:
    try:
        yield
    except (Refusal, ValueError, LookupError, TypeError):
        raise damaged(sequence, "its events cannot be replayed") from None
