"""Which events need a second person, who that may be, and what exactly is approved."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from engine.errors import Problem
from ledger.access import Act, Conflict, Forbidden, Person
from ledger.formats import current_fields
from ledger.records import StoredEvent, canonical
from ledger.submission import Submission

if TYPE_CHECKING:
    from ledger.store.log import JournalEntry, Log

GUARDED = frozenset({"dividend_paid", "event_reversed", "accounts_adjusted", "policy_changed"})
APPROVAL = "approval"
"""The name of the fact, in each record of an approved call, that says who approved it."""
Status = Literal["pending", "approved", "rejected"]


@dataclass(frozen=True, kw_only=True)
class Approval:
    """A call that needs a second person. It is posted whole, or not at all."""

    number: int
    digest: str
    content: str
    status: Status
    sent_by: str
    sent_at: str
    decided_by: str | None = None
    decided_at: str | None = None
    reason: str | None = None
    receipt: str | None = None

    def submissions(self) -> list[Submission]:
        held = [(StoredEvent(*event), table) for event, table in json.loads(self.content)]
        return [
            Submission({"type": e.type, **current_fields(e)}, e.source, e.line, table)
            for e, table in held
        ]

    def check_approver(self, person: Person, digest: str, *, one_person: bool) -> None:
        person.require(Act.APPROVE)
        if person.is_named(self.sent_by) and not one_person:
            cause = f"{self.sent_by} sent this, and so cannot approve it, with any token."
            remedy = "Ask another approver. One person alone runs xva serve --one-person."
            raise Forbidden(Problem(cause=cause, remedy=remedy))
        if not digest == self.digest == digest_of(self.content):
            cause = f"This is not the digest of what approval {self.number} holds."
            remedy = "Read it again, and approve the digest that it shows."
            raise Conflict(Problem(field="digest", cause=cause, remedy=remedy))

    def check_rejecter(self, person: Person) -> None:
        person.require(Act.REJECT if person.is_named(self.sent_by) else Act.APPROVE)

    def check_not(self, status: Status) -> None:
        if self.status == status:
            cause = f"Approval {self.number} was {status} by {self.decided_by}."
            remedy = "Send the events again." if status == "rejected" else "Post a correction."
            raise Conflict(Problem(cause=cause, remedy=remedy))


def content_of_call(events: Iterable[tuple[StoredEvent, int | None]]) -> str:
    """Each event as the log would store it, and the table with whose rows it is valued."""
    return canonical(list(events))


def digest_of(content: str) -> str:
    return hashlib.sha256(content.encode()).hexdigest()


def approval_fact(approver: Person, digest: str) -> dict[str, str]:
    return {APPROVAL: canonical({"approved_by": approver.name, "digest": digest})}


def approvers(log: "Log", entries: Iterable["JournalEntry"]) -> dict[int, str | None]:
    """By sequence, for the records of these entries."""
    sequences = {entry.header.sequence for entry in entries} or {0}
    facts = log.facts_named(APPROVAL, min(sequences) - 1, max(sequences))
    return {sequence: approver_in(fact) for sequence, fact in facts.items()}


def approver_in(fact: str | None) -> str | None:
    return str(json.loads(fact)["approved_by"]) if fact else None
