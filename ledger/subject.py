"""The book that an analysis is about: as recorded, followed by some events, or of events alone.

`xva value` comes this way with no database, so what loads SQLAlchemy is imported where it is used.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from engine.errors import Refusal
from engine.model import Model
from engine.options import Options
from engine.portfolio import Portfolio
from ledger import rules
from ledger.books import Books
from ledger.drafting import draft_record
from ledger.events import read_event
from ledger.events.base import Event
from ledger.events.book_opened import BookOpened
from ledger.events.model_set import ModelSet
from ledger.facts import Marks
from ledger.intake import Block, Intake, located
from ledger.needs import quotes_left_out
from ledger.past import Past
from ledger.pricing import Pricer
from ledger.records import Header
from ledger.state import BookState
from ledger.store.database import Database
from ledger.store.reader import refused
from ledger.submission import Submission
from ledger.validation import validated


class Kept(NamedTuple):
    """A book in memory, to which more can be posted."""

    state: BookState
    books: Books
    past: Past

    def copy(self) -> "Kept":
        return Kept(self.state.copy(), self.books.copy(), self.past.copy())


@dataclass(frozen=True)
class _Start:
    """What the events follow."""

    kept: Kept = field(default_factory=lambda: Kept(BookState(), Books(), Past()))
    header: Header | None = None
    repeats: Mapping[str, Event] = field(default_factory=dict)


class Subject:
    def __init__(self, start: _Start, intake: Intake, overrides: Mapping[str, int]) -> None:
        self.header, self._start = start.header, start.kept
        """The record that it starts from, if it comes from a database."""
        if overrides and self.header:
            state = self._start.state
            state.change(model=state.setting.model.model_copy(update=overrides))
        self.blocks: Sequence[Block] = intake.unseen(start.repeats)
        """The events that are not recorded."""
        self.state = self._start.state.copy()
        intake.fold(self.state, self.blocks, self._start.past)
        self.portfolio: Portfolio = self.state.portfolio()
        self._notices = intake.notices

    @property
    def marks(self) -> Marks | None:
        """The stored valuation, unless events, other paths or another seed have outdated it."""
        stored = self._start.books.marks
        return stored if stored and stored.inputs == self.portfolio.digest else None

    @property
    def booked(self) -> Marks | None:
        """The stored valuation of this very book, whatever paths and seed stand in for its own."""
        return self.marks if self.blocks else self._start.books.marks

    @cached_property
    def notices(self) -> list[str]:
        sealed = ["The bank has defaulted. These are the figures just before it did."]
        return [*self._notices, *quotes_left_out(self.portfolio), *sealed * self.state.sealed]

    def posted(self, options: Options) -> Kept:
        """With its accounts, as posting would leave them. Each record of its events is valued."""
        state, books, past = kept = self._start.copy()
        # A price is a difference on common paths, so its starting point needs them too.
        if books.marks and (marks := Pricer(options).marks("event", state, books.marks)):
            books.marks = marks
            rules.restore_conditions(books, state, marks)
        for done, block in enumerate(self.blocks):
            options.report("events", done, len(self.blocks))
            draft_record(state, books, past, block, Pricer(options))
        return kept


@contextmanager
def subject_of(
    database: Database | None,
    submissions: Iterable[Submission],
    *,
    as_of: dt.date | None = None,
    known_at: int | dt.datetime | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> Iterator[Subject]:
    """The events follow those of the book, unless they open one of their own.

    `paths` and `seed` stand in for those of the model. Work on the subject inside the block: what
    the engine then refuses is put down to the option or the line that is at fault.
    """
    submissions = list(submissions)
    intake = Intake.of(submissions)
    with overriding(intake, paths=paths, seed=seed) as overrides:
        if database and not opens_a_book(submissions):
            start = _recorded(database, intake, as_of, known_at)
        elif as_of is not None or known_at is not None:
            cause = "The events open a book of their own, so there is no record to go back to."
            raise refused("--known-at" if as_of is None else "--as-of", cause, "Leave it out.")
        else:
            start = _Start()
        subject = Subject(start, intake, overrides)
        try:
            yield subject
        except Refusal as refusal:
            # Each event has been checked, so what is not a deal's fault is the model's.
            events = [placed for block in subject.blocks for placed in block]
            if not any(problem.deal for problem in refusal.problems):
                models = [placed for placed in events if isinstance(placed.event, ModelSet)]
                events = models or ([] if start.header else events)
            raise (located(refusal, events) if events else refusal) from None


def opens_a_book(submissions: Iterable[Submission]) -> bool:
    return any(given.fields.get("type") == BookOpened.type for given in submissions)


def _recorded(
    database: Database, intake: Intake, as_of: dt.date | None, known_at: int | dt.datetime | None
) -> _Start:
    from ledger.history import History

    with database.existing() as log:
        history = History(log, as_of=as_of, known_at=known_at)
        history.require_going_concern()
        last, found = (
            history.header.sequence,
            log.events_with_ids([p.event.id for p in intake.events]),
        )
        repeats = {e.id: read_event(e) for at, own in found.items() if at <= last for e in own}
        books = Books(history.balances, history.closing, history.marks)
        kept = Kept(history.state(), books, Past(database.existing, last))
    return _Start(kept, history.header, repeats)


@contextmanager
def overriding(intake: Intake, **options: int | None) -> Iterator[dict[str, int]]:
    """Lay options over each model that is submitted, and blame them for faults of their own."""
    overrides = {name: given for name, given in options.items() if given is not None}
    unreadable = set(intake.problems)
    try:
        validated(Model, overrides)
        intake.events = [
            p._replace(event=p.event.model_copy(update=overrides))
            if isinstance(p.event, ModelSet)
            else p
            for p in intake.events
        ]
        yield overrides
    except Refusal as refusal:
        raise Refusal(
            *(
                replace(p, source=f"--{p.field}", line=None, field=None)
                if p.field in overrides and p not in unreadable
                else p
                for p in refusal.problems
            )
        ) from None
