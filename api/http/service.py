"""All that routes and pages ask of the book. The calls block, so make them from a thread."""

import json
import os
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from anyio import CapacityLimiter, to_thread

from api.closing.status import close_status, without_paths
from api.files import Source
from api.http.served_book import ServedBook
from api.http.settings import Settings
from api.http.workers import Worker
from engine.terms import Terms
from ledger import sending
from ledger.access import Act, Person
from ledger.approval import GUARDED, Approval, Status
from ledger.events.base import Reason
from ledger.store.approvals import Approvals
from ledger.store.tokens import Tokens
from ledger.validation import validated
from reports.documents import Document
from reports.media import Rendered, render_report

Answer = TypeVar("Answer")
_BRIEF_READS = 2
_ANSWERS_KEPT = 32


class Outcome(NamedTuple):
    held: bool
    """If so the document is an approval; if not, the receipt. Its amounts are strings."""
    document: Document
    replayed: bool


class Consent(Terms):
    digest: str


class Rejection(Terms):
    reason: Reason


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.book = ServedBook(settings)
        """For quick reads only. Whatever may value goes to a worker."""
        self.database = self.book.database
        self.tokens = Tokens(self.database)
        # Apart, so that a recomputation of years holds up neither a deal nor a report.
        self.posting, self.reporting, self.checking = (Worker(settings) for _ in range(3))
        # Each query lets go of Python's lock, and many threads spend their time passing it round.
        self._brief_reads = CapacityLimiter(_BRIEF_READS)
        self._reports = lru_cache(_ANSWERS_KEPT)(self._report)
        self._balances = lru_cache(_ANSWERS_KEPT)(lambda _, **point: self.book.balances(**point))

    async def briefly(self, read: Callable[[], Answer]) -> Answer:
        """For a read that never waits for a valuation or a lock."""
        return await to_thread.run_sync(read, limiter=self._brief_reads)

    def close(self) -> None:
        for worker in (self.posting, self.reporting, self.checking):
            worker.stop()

    def is_open(self) -> bool:
        """Whether the book has a record. A server may be started before it has."""
        with self.database.reader() as reader:
            return reader.head() is not None

    def send(
        self,
        person: Person,
        *sources: Source,
        key: str | None = None,
        after: int | None = None,
        **reading: Any,
    ) -> Outcome:
        """Post, or hold for approval. `reading` has the options of `read_sources`."""
        _check_sender(person, sources)
        sent = self.posting.run(ServedBook.send, sources, person, key, after, **reading)
        if sent.approval:
            return Outcome(True, _described(sent.approval, sent.notices), sent.replayed)
        return Outcome(False, json.loads(sent.receipt or ""), sent.replayed)

    def preview(self, person: Person, *sources: Source, **reading: Any) -> Document:
        """A dry run, which also says whether the call `needs_approval`."""
        _check_sender(person, sources)
        return self.posting.run(ServedBook.preview, sources, person, **reading)

    def quote(self, person: Person, *sources: Source, **options: Any) -> Document:
        _check_sender(person, sources)
        return self.posting.run(ServedBook.quote, *sources, **options)

    def approvals(
        self, status: Status | None = None, *, before: int | None = None, limit: int = 100
    ) -> list[Document]:
        """The newest first."""
        with self.database.reader() as reader:
            return list(map(_described, Approvals(reader).newest(status, before, limit)))

    def approval(self, number: int) -> Document:
        return _described(self._approval(number))

    def preview_approval(self, number: int) -> Document:
        """What approving it now would post."""
        return self.posting.run(ServedBook.preview_held, self._approval(number))

    def approve(self, person: Person, number: int, digest: str) -> Document:
        self._approval(number).check_approver(person, digest, one_person=self.settings.one_person)
        return _described(self.posting.run(ServedBook.approve, number, digest, person))

    def reject(self, person: Person, number: int, reason: str) -> Document:
        reason = validated(Rejection, {"reason": reason}).reason
        return _described(sending.reject(self.database, number, person, reason))

    def balances(self, *, restated: bool = False, **point: Any) -> Document:
        """They are kept until the book changes, and shared, so do not alter them."""
        if restated:
            return self.checking.run(ServedBook.balances, restated=True, **point)
        return self._balances(self._head(), **point)

    def journal(self, *, restated: bool = False, **choice: Any) -> Document:
        if restated:
            return self.checking.run(ServedBook.journal, restated=True, **choice)
        return self.book.journal(**choice)

    def report(self, kind: str, **period: Any) -> Document:
        """It is kept until the book changes, and shared, so do not alter it."""
        return self._reports(self._head(), kind, **period)

    def rendered(self, report: Document, format: str) -> Rendered:
        return self.reporting.run(_render, report, format)

    def close_status(self) -> Document:
        return without_paths(close_status(self.book, self.settings.close))

    def verify(self, **checks: Any) -> Document:
        return self.checking.run(ServedBook.verify, **checks)

    def _head(self) -> str:
        with self.database.reader() as reader:
            return reader.header_at(None, None).hash

    def _report(self, head: str, kind: str, *, restated: bool = False, **period: Any) -> Document:
        worker = self.checking if restated else self.reporting
        return worker.run(ServedBook.report, kind, restated=restated, **period)

    def _approval(self, number: int) -> Approval:
        with self.database.reader() as reader:
            return Approvals(reader).get(number)


def _render(_: ServedBook, report: Document, format: str) -> Rendered:
    return render_report(report, format)


def _check_sender(person: Person, sources: Sequence[Source]) -> None:
    person.require(Act.POST)
    if any(isinstance(source, str | os.PathLike) for source in sources):
        raise TypeError("A request must never name one of the server's files.")


def _described(approval: Approval, notices: Sequence[str] = ()) -> Document:
    events = [submission.fields for submission in approval.submissions()]
    return {
        **{name: value for name, value in vars(approval).items() if name != "content"},
        "events": events,
        "guarded": [event["id"] for event in events if event["type"] in GUARDED],
        "receipt": approval.receipt and json.loads(approval.receipt),
        "notices": list(notices),
    }
