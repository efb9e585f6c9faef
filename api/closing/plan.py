"""What the inbox holds for the book's next business day. Nothing is valued or changed here."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

from api.book import Book
from api.closing.inbox import Inbox, Seen
from api.closing.settings import CloseSettings, FileOptions
from api.files import read_sources
from api.files.reader import is_derived
from engine.errors import Problem, Refusal, refuse_any
from ledger.closing import twins
from ledger.closing.batch import close_of, precedence, unattended_problem
from ledger.closing.days import OpenDays
from ledger.closing.freshness import require_fresh
from ledger.events import read_event
from ledger.events.base import Event
from ledger.history import Folded, caught_up
from ledger.intake import Intake
from ledger.past import Past
from ledger.records import Header
from ledger.state import BookState
from ledger.submission import Submission

_NO_ROWS, _SHORTEST_HEADER = "The file holds no event.", len("date,a,b")
_HEADS: WeakKeyDictionary[Book, tuple[Header, BookState]] = WeakKeyDictionary()
"""The schedule and the pages ask often, and must not wait for the writer's copy."""


class Row(NamedTuple):
    submission: Submission
    event: Event


@dataclass
class InboxFile:
    seen: Seen
    arriving: bool = False
    rows: list[Row] = field(default_factory=list)
    """Those that the book has yet to record."""
    problems: list[Problem] = field(default_factory=list)
    dates: set[dt.date] = field(default_factory=set)
    """Of all its rows, as far as they can be read."""
    open_dates: set[dt.date] = field(default_factory=set)
    """Likewise of those not recorded."""
    undated: bool = False
    """Whether it has a row whose date cannot be read."""
    repeats: int = 0
    """Its rows of closed days that were recorded from an earlier version of it."""

    @property
    def is_recorded(self) -> bool:
        return not (self.rows or self.problems)

    def waits(self, day: dt.date | None) -> bool:
        """A row whose date cannot be read may be the day's, so its file does not wait."""
        return day is None or (not self.undated and min(self.open_dates, default=day) > day)


@dataclass(frozen=True)
class Plan:
    head: Header
    state: BookState
    days: OpenDays
    files: list[InboxFile]
    strays: list[str]

    def submissions(self, day: dt.date) -> list[Submission]:
        """The rows dated up to the day, then its close. Refused if a file for it has any fault."""
        taken = [file for file in self.files if not file.waits(day)]
        parts: dict[tuple[dt.date, int], list[Row]] = defaultdict(list)
        for number, file in enumerate(taken):
            for row in file.rows:
                if row.event.date <= day:
                    parts[row.event.date, number].append(row)
        refuse_any(problem for file in taken for problem in file.problems)
        order = sorted(parts, key=lambda at: (at[0], precedence([r.event for r in parts[at]]), at))
        rows = (
            row.submission._replace(table=None if row.submission.table is None else number)
            for date, number in order
            for row in parts[date, number]
        )
        return [*rows, close_of(day)]


class Planner:
    """Reads each file once, however many days it is asked about."""

    def __init__(self, book: Book, settings: CloseSettings) -> None:
        self._book, self._settings = book, settings
        self.inbox = Inbox(settings) if settings.inbox else None
        self._read: dict[Seen, list[Submission]] = {}

    def plan(self) -> Plan:
        listed, strays = self.inbox.listing() if self.inbox else ([], [])
        head, state = head_of(self._book)
        files = [self._file(seen, head, state.closed_through) for seen in listed]
        _refuse_rows_in_two(files)
        return Plan(head, state, OpenDays.of(state), files, strays)

    def rehearse(self, plan: Plan, day: dt.date) -> list[str]:
        """Refuse for all that would block the day and can be found without valuing.

        Stale quotes do not block a close by hand, so with no inbox they come back as notices.
        """
        intake, state = Intake.of(plan.submissions(day)), plan.state.copy()
        past = Past(self._book._database.existing, plan.head.sequence)
        intake.fold(state, intake.unseen({}), past)
        try:
            require_fresh(state, self._settings.max_age)
        except Refusal as stale:
            if self.inbox:
                raise
            return [*(p.cause for p in stale.problems), "A close by hand carries them forward."]
        return []

    def _file(self, seen: Seen, head: Header, closed: dt.date | None) -> InboxFile:
        if self.inbox and self.inbox.is_arriving(seen):
            return _arriving(seen)
        if seen not in self._read:
            submissions = read_sources([seen.path], **self._settings.files.reading())
            if not seen.is_unchanged:
                return _arriving(seen)
            named = [row._replace(source=seen.name) for row in submissions]
            self._read[seen] = [] if _is_bare_header(seen, named) else named
        file = InboxFile(seen)
        rows: list[Row] = []
        for submission in self._read[seen]:
            parsed = Intake.of([submission])
            rows += (Row(submission, placed.event) for placed in parsed.events)
            if parsed.problems:
                file.problems += _placed(parsed.problems, submission)
                try:
                    file.open_dates.add(dt.date.fromisoformat(str(submission.fields.get("date"))))
                except ValueError:
                    file.undated = True
        recorded = self._recorded([row.event.id for row in rows], head)
        file.rows = [row for row in rows if recorded.get(row.event.id) != row.event]
        self._sift(file, head, closed or dt.date.min, set(recorded))
        for submission, event in file.rows:
            file.open_dates.add(event.date)
            if problem := unattended_problem(event):
                file.problems += _placed([problem], submission)
        file.dates = file.open_dates | {row.event.date for row in rows}
        file.problems.sort(key=lambda problem: problem.line or 0)
        return file

    def _sift(self, file: InboxFile, head: Header, closed: dt.date, own: set[str]) -> None:
        """Pass over the rows that an earlier version of the file posted, and refuse other twins."""

        def is_suspect(event: Event) -> bool:
            return event.date <= closed or (event.effective <= head.date and _may_double(event))

        with self._book._database.existing() as log:
            suspects = [row.event for row in file.rows if is_suspect(row.event)]
            found = twins.recorded_twins(log, head, suspects)
        listed, file.rows, taken = file.rows, [], set(own)
        for row in listed:
            event, is_closed = row.event, row.event.date <= closed
            alike = found.get(twins.gist(event), []) if is_suspect(event) else []
            alike = [twin for twin in alike if twin.id not in taken]
            twin = min(alike, key=lambda twin: twin.source != file.seen.name, default=None)
            if twin:
                taken.add(twin.id)
                if is_closed and twin.source == file.seen.name and is_derived(event.id):
                    file.repeats += 1
                    continue
                problem = twins.already_recorded(twin, on_a_closed_day=is_closed)
                file.problems += _placed([problem], row.submission)
            elif is_closed:
                file.problems += _placed([twins.too_late(event.date, closed)], row.submission)
            file.rows.append(row)

    def _recorded(self, ids: list[str], head: Header) -> dict[str, Event]:
        with self._book._database.existing() as log:
            found = log.events_with_ids(ids)
        known = (events for sequence, events in found.items() if sequence <= head.sequence)
        return {stored.id: read_event(stored) for events in known for stored in events}


def head_of(book: Book) -> tuple[Header, BookState]:
    """The last record, and the state after it, which the caller must leave as it is."""
    with book._database.existing() as log:
        head, known, start = log.header_at(None, None), _HEADS.get(book), Folded(0, BookState())
        if known and known[0] == head:
            return known
        if known and log.header(known[0].sequence) == known[0]:
            start = Folded(known[0].sequence, known[1])
        _HEADS[book] = known = head, caught_up(log, start, head.sequence).state.copy()
    return known


def _may_double(event: Event) -> bool:
    return event.type not in twins.HARMLESS_TWICE and is_derived(event.id)


def _refuse_rows_in_two(files: list[InboxFile]) -> None:
    """As when a correction is saved beside its original. A mere copy has the same ids."""
    first: dict[tuple[str, str], twins.Twin] = {}
    for file in files:
        own = {row.event.id for row in file.rows}
        for submission, event in (row for row in file.rows if _may_double(row.event)):
            here = twins.Twin(event.id, submission.source, submission.line)
            if (twin := first.setdefault(twins.gist(event), here)).id not in own:
                file.problems += _placed([twins.also_waiting(twin)], submission)


def _is_bare_header(seen: Seen, rows: list[Submission]) -> bool:
    """What a daily feed sends when nothing was dealt. A file of no bytes is a failed copy."""
    is_table = seen.size > _SHORTEST_HEADER and "json" not in seen.path.suffix.lower()
    return is_table and [row.fault and row.fault.cause for row in rows] == [_NO_ROWS]


def _arriving(seen: Seen) -> InboxFile:
    problem = Problem(
        source=seen.name,
        cause="The file is still being copied.",
        remedy="Let the copy finish, or delete it if it was broken off.",
    )
    return InboxFile(seen, arriving=True, problems=[problem])


def _placed(problems: list[Problem], row: Submission) -> Iterator[Problem]:
    """The reader names options of `xva post`, which the inbox takes from its settings."""
    for problem in problems:
        remedy = problem.remedy
        for key in FileOptions.model_fields:
            if f"--{key.replace('_', '-')}" in problem.remedy:
                remedy += f" For the inbox, that is files.{key} in the close's settings."
        yield replace(problem, source=row.source, line=problem.line or row.line, remedy=remedy)
