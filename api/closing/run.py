"""Closing the days that are due, in order.

A day's files and its close are one commit. Putting the files away and writing the outputs follow
from the log, so whatever a crash leaves undone, the next run does.
"""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from api.book import Book
from api.closing.inbox import Inbox
from api.closing.memory import Memory
from api.closing.outputs import write_outputs
from api.closing.plan import Plan, Planner, head_of
from api.closing.settings import CloseSettings
from api.closing.status import described, passed_over, repeated_rows
from api.user import user
from engine.errors import Problem, Refusal
from ledger.closing.closes import closes
from ledger.closing.freshness import require_fresh
from ledger.store.reader import refused
from reports import documents
from reports.documents import Document


def close_due_days(
    book: Book,
    settings: CloseSettings,
    *,
    through: dt.date | None = None,
    now: dt.datetime | None = None,
    most_days: int | None = None,
) -> Document:
    """The status afterwards, with the days `closed` and the folders `written` by this run.

    `through` closes up to that day, even before its hour.
    """
    run = _Run(book, settings, through, now or dt.datetime.now(dt.UTC))
    with _on_disk():
        head_of(book)  # Nothing is left in the inbox of a book that is not there.
        run.inbox.wait_for_copies()
        with run.memory.turn():
            return run.all_days(most_days)


class _Run:
    def __init__(
        self, book: Book, settings: CloseSettings, through: dt.date | None, now: dt.datetime
    ) -> None:
        self._book, self._settings, self._through, self._now = book, settings, through, now
        self.inbox, self._planner = Inbox(settings), Planner(book, settings)
        self.memory = Memory(self.inbox, settings)
        self._closed: list[Document] = []
        self._written: list[str] = []
        self._notices: list[str] = []

    def all_days(self, most_days: int | None) -> Document:
        while True:
            # Trouble with the outputs is reported, but it does not hold up the books.
            problems = self._tidy()
            plan = self._planner.plan()
            due = self._due(plan)
            if not due or len(self._closed) == most_days:
                break
            try:
                self._close(plan, due[0])
            except Refusal as refusal:
                if head_of(self._book)[0] == plan.head:  # Else another writer came between.
                    problems += refusal.problems
                    break
        due = max(due, plan.days.due(self._now, self._settings.at), key=len)  # Beyond `through`.
        status = described(plan, self._settings, due, problems, blocked=bool(problems))
        if problems:
            self.memory.mark_blocked(plan, status["summary"], problems)
        else:
            self.memory.mark_clear()
        said = list(dict.fromkeys([*self._notices, *status["notices"]]))
        return status | {"closed": self._closed, "written": self._written, "notices": said}

    def _due(self, plan: Plan) -> list[dt.date]:
        if self._through is None:
            return plan.days.due(self._now, self._settings.at)
        if self._through > (today := plan.days.today(self._now)):
            cause = f"{self._through} has not begun: it is {today} in {plan.days.time_zone}."
            raise refused("DATE", cause, "Give that day or an earlier one, or leave the date out.")
        return plan.days.through(self._through)

    def _close(self, plan: Plan, day: dt.date) -> None:
        submissions = plan.submissions(day)
        with self._book._own_writer() as writer:
            posted = writer.post(
                submissions,
                posted_by=f"inbox ({user()})",
                options=self._book._options,
                require=partial(require_fresh, limits=self._settings.max_age),
            )
        new = [receipt for receipt in posted.receipts if not receipt.repeated]
        if new:
            events = sum(len(receipt.events) for receipt in new) - 1
            files = list(dict.fromkeys(row.source for row in submissions if row.source))
            self._closed.append(
                documents.stamp(new[-1].header) | {"event_count": events, "files": files}
            )
            flags = documents.flags(new[-1].header.read_standing())
            self._notices += [*passed_over(plan), *posted.notices, *flags]

    def _tidy(self) -> list[Problem]:
        problems: list[Problem] = []
        # Without the mark, a crash after the first commit would lose that day's outputs.
        with self._book._database.existing() as log:
            if self.memory.written_through(log) is None:
                self.memory.mark_written(log.header_at(None, None))
        for step in (self._put_files_away, self._write_outputs):
            try:
                with _on_disk():
                    step()
            except Refusal as refusal:
                problems += refusal.problems
        return problems

    def _put_files_away(self) -> None:
        plan = self._planner.plan()
        self._notices += repeated_rows(plan)
        for file in plan.files:
            if file.is_recorded:
                day = max(file.dates, default=plan.days.first or plan.head.date)
                self.inbox.put_away(file.seen, day.isoformat())
                if not file.dates:
                    self._notices.append(f"{file.seen.name} has no rows, and was put away.")

    def _write_outputs(self) -> None:
        with self._book._database.existing() as log:
            unwritten = closes(log, self.memory.written_through(log) or 0)
        for close in unwritten:
            if folder := write_outputs(self._book, self._settings, close, self.inbox.outbox):
                self._written.append(str(folder))
            self.memory.mark_written(close)


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"The close cannot use this file or folder: {error.strerror}."
        remedy = "Check that it can be written to, has room, and is not open in another program."
        raise refused(error.filename and str(error.filename), cause, remedy) from None
