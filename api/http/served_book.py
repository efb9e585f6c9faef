"""The book as a server's workers hold it: `Book`, and the calls made for a named person."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from api.book import Book
from api.files import Source, read_sources
from api.http.settings import Settings
from engine.errors import Problem, Refusal
from ledger.access import Person, identity
from ledger.approval import GUARDED, Approval
from ledger.records import canonical
from reports import documents
from reports.documents import Document

if TYPE_CHECKING:
    from ledger.sending import Sending, Sent


class ServedBook(Book):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.db, backend=settings.backend, cluster=settings.cluster)
        self.database, self._one_person = self._database, settings.one_person

    def send(
        self,
        /,
        sources: Sequence[Source],
        sender: Person,
        key: str | None,
        after: int | None,
        **reading: Any,
    ) -> "Sent":
        if not sources:
            raise Refusal(Problem(cause="There is nothing to post.", remedy="Give some events."))
        submissions = read_sources(_with_ids(sources, sender, key) if key else sources, **reading)
        with self._sending() as sending:
            return sending.send(submissions, sender, key, after)

    def preview(self, /, sources: Sequence[Source], sender: Person, **reading: Any) -> Document:
        document = self.post(*sources, dry_run=True, by=sender.name, **reading)
        new = [e for r in document["records"] if not r["repeated"] for e in r["events"]]
        guarded = any(event["type"] in GUARDED for event in new)
        return document | {"needs_approval": guarded and not self._one_person}

    def preview_held(self, approval: Approval) -> Document:
        with self._own_writer() as writer:
            held, sender = approval.submissions(), approval.sent_by
            preview = writer.preview(held, posted_by=sender, options=self._options)
        return documents.previewed(*preview)

    def approve(self, number: int, digest: str, approver: Person) -> Approval:
        with self._sending() as sending:
            return sending.approve(number, digest, approver)

    @contextmanager
    def _sending(self) -> Iterator["Sending"]:
        from ledger.sending import Sending

        with self._own_writer() as writer:
            yield Sending(
                self._database,
                writer,
                self._options,
                lambda posted: as_json(documents.posted(posted)),
                self._one_person,
            )


def as_json(document: Document) -> str:
    return json.dumps(document, default=lambda amount: f"{amount:f}", allow_nan=False)


def _with_ids(sources: Sequence[Source], sender: Person, key: str) -> list[Source]:
    """Ids that follow from the key keep a retry harmless even in a copy of the book."""
    stem = hashlib.sha256(canonical([identity(sender.name), key]).encode()).hexdigest()[:24]
    return [
        {"id": f"{stem}-{number}", **source} if isinstance(source, Mapping) else source
        for number, source in enumerate(sources, start=1)
    ]
