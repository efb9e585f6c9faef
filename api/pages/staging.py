"""What has been previewed, held in memory until its sender confirms it."""

import secrets
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from api.files import Source, Upload
from api.http.service import Outcome
from engine.errors import Problem
from ledger.access import Person, Unknown
from reports.documents import Document

_LIFETIME_SECONDS = 3600
_MOST_CALLS, _MOST_BYTES = 64, 512 * 2**20


@dataclass
class Staged:
    """It has a preview, or problems."""

    sender: Person
    sources: Sequence[Source]
    reading: dict[str, Any]
    preview: Document | None = None
    problems: Sequence[Problem] = ()
    outcome: Outcome | None = None
    overtaken: bool = False
    """Whether it replaces a preview that other records made stale."""
    ticket: str = field(default_factory=lambda: secrets.token_hex(16))
    made_at: float = field(default_factory=time.monotonic)

    @property
    def files(self) -> list[Upload]:
        return [source for source in self.sources if isinstance(source, Upload)]

    @property
    def new_records(self) -> list[Document]:
        return [r for r in self.preview["records"] if not r["repeated"]] if self.preview else []


class Stage:
    def __init__(self) -> None:
        self._calls: dict[str, Staged] = {}
        self._lock = threading.Lock()

    def put(self, staged: Staged) -> None:
        """The oldest make room for it."""
        with self._lock:
            self._calls[staged.ticket] = staged
            for ticket, old in list(self._calls.items())[:-1]:
                held = sum(len(file.content) for c in self._calls.values() for file in c.files)
                if _expired(old) or len(self._calls) > _MOST_CALLS or held > _MOST_BYTES:
                    del self._calls[ticket]

    def get(self, ticket: str, person: Person) -> Staged:
        staged = self._calls.get(ticket)
        if staged is None or _expired(staged) or not person.is_named(staged.sender.name):
            cause = "This preview has lapsed, or is someone else's."
            remedy = "Send the same file or form again. A file is never recorded twice."
            raise Unknown(Problem(cause=cause, remedy=remedy))
        return staged


def _expired(staged: Staged) -> bool:
    return time.monotonic() - staged.made_at > _LIFETIME_SECONDS
