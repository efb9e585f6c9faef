"""Posting: catch up with the log, value outside the lock, and commit if the head has not moved."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from engine.options import Options
from ledger import snapshots
from ledger.books import Books
from ledger.drafting import Draft, Receipt, draft_record, receipts_of
from ledger.events import read_event
from ledger.facts import PRICES, ROLL, Roll, read_prices
from ledger.history import Folded, Record, caught_up, marks_at, read_record
from ledger.intake import Intake, moves_date
from ledger.past import Past
from ledger.pricing import Pricer
from ledger.records import Entry, Header, canonical
from ledger.standing import Standing
from ledger.state import BookState
from ledger.store.database import Database
from ledger.store.log import Log
from ledger.submission import Submission

_TRIES_WITHOUT_LOCK = 3
_RECORDS_PER_INSERT = 200


class Posted(NamedTuple):
    receipts: list[Receipt]
    quote_ages: dict[str, int]
    notices: list[str]


class Rehearsed(NamedTuple):
    """What posting would record."""

    records: list[Record]
    repeats: list[Receipt]
    standing: Standing
    quote_ages: dict[str, int]
    notices: list[str]


@dataclass(frozen=True)
class _Head:
    """The book after its last record. Work is done on copies."""

    header: Header | None
    state: BookState
    books: Books
    backlog: float = 0
    """The work that a fresh process has to fold, beyond the last snapshot."""

    @property
    def sequence(self) -> int:
        return self.header.sequence if self.header else 0


class _Work(NamedTuple):
    repeats: list[Receipt]
    drafts: list[Draft]
    after: _Head
    notices: list[str]


class Writer:
    """Keeps the state of one book in memory between calls."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._head = _Head(None, BookState(), Books())

    def post(
        self,
        submissions: Iterable[Submission],
        *,
        posted_by: str,
        options: Options,
        facts: Mapping[str, str] | None = None,
        before_commit: Callable[[Log, Posted], None] | None = None,
        require: Callable[[BookState], None] | None = None,
    ) -> Posted:
        """Record all of the events, or none.

        Each new record gets `facts`. `before_commit` runs in the writer's transaction, even if
        every event is a repeat: what it writes is committed too, and if it raises nothing is.
        `require` may refuse the state that the events would leave, before anything is valued.
        """

        def write(log: Log, head: _Head, work: _Work) -> Posted:
            drafts = [draft.with_facts(facts or {}) for draft in work.drafts]
            receipts = _append(log, head.header, drafts, posted_by)
            posted = Posted(work.repeats + receipts, work.after.state.quote_ages(), work.notices)
            if before_commit:
                before_commit(log, posted)
            return posted

        intake = replace(Intake.of(submissions), require=require)
        for _ in range(_TRIES_WITHOUT_LOCK):
            with self._database.reading() as log:
                head, repeats = self._catch_up(log), _repeats(log, intake)
            work = _prepare(head, self._past(head), intake, repeats, options)
            if not work.drafts and not before_commit:
                return Posted(work.repeats, head.state.quote_ages(), work.notices)
            with self._database.writing() as log:
                if log.head() != head.header:
                    continue
                posted = write(log, head, work)
            return self._committed(work, posted)
        # Quick writers could starve a slow one for ever, so in the end it keeps the lock.
        with self._database.writing() as log:
            head = self._catch_up(log)
            past = Past.of(log, head.sequence)
            work = _prepare(head, past, intake, _repeats(log, intake), options)
            posted = write(log, head, work)
        return self._committed(work, posted)

    def preview(
        self, submissions: Iterable[Submission], *, posted_by: str, options: Options
    ) -> tuple[Posted, dict[int, Sequence[Entry]]]:
        """The receipts that posting would give, and by sequence the new entries.

        Unlike a rehearsal it needs no book, and it creates none.
        """
        intake = Intake.of(submissions)
        with self._database.reading() as log:
            head, repeats = self._catch_up(log), _repeats(log, intake)
        work = _prepare(head, self._past(head), intake, repeats, options)
        receipts = receipts_of(head.header, work.drafts, posted_by)
        sequences = (receipt.header.sequence for receipt in receipts)
        entries = {n: draft.body.entries for n, draft in zip(sequences, work.drafts, strict=True)}
        return Posted(repeats + receipts, work.after.state.quote_ages(), work.notices), entries

    def rehearse(
        self,
        intake: Intake,
        model_terms: Mapping[str, int],
        options: Options,
    ) -> Rehearsed:
        """All of posting but the commit. `model_terms` stand in for those of the book's model."""
        with self._database.existing() as log:
            head, repeats = self._catch_up(log), _repeats(log, intake)
        if model_terms and intake.events:
            head = _Head(head.header, head.state.copy(), head.books.copy())
            head.state.change(model=head.state.setting.model.model_copy(update=model_terms))
            # A price is a difference on common paths, so its starting point needs them too.
            if not moves_date(head.state, intake.events[0].event):
                marks = Pricer(options).marks("event", head.state, head.books.marks)
                head.books.marks = marks or head.books.marks
        work = _prepare(head, self._past(head), intake, repeats, options)
        state, marks, records = head.state.copy(), head.books.marks, []
        for draft in work.drafts:
            records.append(read_record(state, marks, draft.events, draft.body))
            marks = records[-1].marks
        standing = work.after.books.standing()
        return Rehearsed(records, repeats, standing, state.quote_ages(), work.notices)

    def state_after(self, intake: Intake) -> BookState:
        """The state that posting the events would leave. Nothing is valued."""
        with self._database.existing() as log:
            head, repeats = self._catch_up(log), _repeats(log, intake)
        state, recorded = head.state.copy(), {e.id: e for r in repeats for e in r.events}
        intake.fold(state, intake.unseen(recorded), self._past(head))
        return state

    def _past(self, head: _Head) -> Past:
        """Records never change, so those up to the head can be read at any later time."""
        return Past(self._database.existing, head.sequence)

    def _committed(self, work: _Work, posted: Posted) -> Posted:
        if work.drafts:
            last = posted.receipts[-1].header
            valued = work.after.books.marks is not self._head.books.marks
            head = self._head = replace(work.after, header=last)
            if snapshots.is_due(head.state, head.backlog, valued=valued):
                snapshots.save(self._database, last, head.state)
                self._head = replace(head, backlog=0)
        return posted

    def _catch_up(self, log: Log | None) -> _Head:
        known, header = self._head, log.head() if log else None
        if header == known.header:
            return known
        if not log or not header or log.header(known.sequence) != known.header:
            known = _Head(None, BookState(), Books())  # The file has been replaced.
        if log and header:
            start = Folded(known.sequence, known.state, known.backlog)
            _, state, backlog = caught_up(log, start, header.sequence)
            marks = marks_at(log, header.sequence)
            books = Books(log.balances(header), header.read_standing(), marks)
            known = _Head(header, state, books, backlog)
        self._head = known
        return known


def _repeats(log: Log | None, intake: Intake) -> list[Receipt]:
    """The first receipts of the submitted ids that are already in the log."""
    if log is None:
        return []
    receipts = []
    for sequence, stored in log.events_with_ids([p.event.id for p in intake.events]).items():
        prices = log.facts_named(PRICES, sequence - 1, sequence).get(sequence, canonical({}))
        if header := log.header(sequence):
            events = [read_event(event) for event in stored]
            receipts.append(Receipt(header, events, read_prices(prices), repeated=True))
    return receipts


def _prepare(
    head: _Head,
    past: Past,
    submitted: Intake,
    repeats: list[Receipt],
    options: Options,
) -> _Work:
    intake = replace(submitted, problems=list(submitted.problems), notices=list(submitted.notices))
    blocks = intake.unseen({event.id: event for receipt in repeats for event in receipt.events})
    intake.fold(head.state.copy(), blocks, past)  # Finds every bad row before any valuation.
    state, books, drafts = head.state.copy(), head.books.copy(), []
    for done, block in enumerate(blocks):
        options.report("events", done, len(blocks))
        pricer = Pricer(options)
        drafts.append(draft_record(state, books, past, block, pricer))
        intake.notices += pricer.notices
    backlog = head.backlog + sum(map(_backlog, drafts))
    return _Work(repeats, drafts, _Head(None, state, books, backlog), intake.notices)


def _backlog(draft: Draft) -> float:
    roll = draft.body.facts.get(ROLL)
    return snapshots.backlog_of(draft.events, Roll.read(roll) if roll else None)


def _append(log: Log, last: Header | None, drafts: list[Draft], posted_by: str) -> list[Receipt]:
    receipts = receipts_of(last, drafts, posted_by)
    rows = [(r.header, d.body, d.running) for r, d in zip(receipts, drafts, strict=True)]
    for start in range(0, len(rows), _RECORDS_PER_INSERT):
        log.extend(rows[start : start + _RECORDS_PER_INSERT])
    return receipts
