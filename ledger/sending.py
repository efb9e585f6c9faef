"""Posting for a named person: once for each idempotency key, and with approval where it is due.

A key's answer and an approval's outcome are written in the transaction that writes the records,
so neither a crash nor a second server can part them.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from engine.errors import Problem, Refusal
from engine.options import Options
from ledger.access import Act, Conflict, Moved, Person
from ledger.approval import GUARDED, Approval, approval_fact, content_of_call, digest_of
from ledger.events import content_of, read_event
from ledger.intake import Intake
from ledger.records import StoredEvent
from ledger.store.approvals import Answer, Approvals
from ledger.store.database import Database
from ledger.store.log import Log
from ledger.submission import Submission
from ledger.writer import Posted, Writer


class Sent(NamedTuple):
    """It has a receipt, or an approval."""

    receipt: str | None
    approval: Approval | None
    replayed: bool = False
    notices: Sequence[str] = ()
    """For a call that is held. A receipt has its own."""


class _Overtaken(Exception):
    """Another call did the same work first. This rolls the transaction back."""


@dataclass(frozen=True)
class Sending:
    database: Database
    writer: Writer
    options: Options
    receipt_of: Callable[[Posted], str]
    one_person: bool = False
    """Whether a sender stands as their own approver."""

    def send(
        self, submissions: Sequence[Submission], sender: Person, key: str | None, after: int | None
    ) -> Sent:
        """Post the events or, if any of them needs approval, hold them all.

        With `after`, they are posted only as the next records after that one, as was previewed.
        """
        sender.require(Act.POST)
        intake = Intake.of(submissions)
        # A file may be sent again under another name.
        digest = "" if intake.problems else digest_of(_content(intake, placed=False))
        while True:
            with self.database.existing() as log:
                if key and (answer := Approvals(log).answer(sender, key)):
                    return _replayed(log, answer, digest)
                guarded, clashing = _judged(log, intake)
            try:
                with suppress(_Overtaken):
                    if guarded and not self.one_person:
                        # No one is asked to approve what would be refused.
                        tried, _ = self.writer.preview(
                            submissions, posted_by="", options=self.options
                        )
                        held = self._hold(intake, sender, key, digest)
                        return Sent(None, held, notices=tried.notices)
                    facts = approval_fact(sender, digest_of(_content(intake))) if guarded else {}
                    return self._post(submissions, sender, key, digest, facts, after)
            except Refusal as refused:
                raise Conflict(*refused.problems) if clashing else refused from None

    def approve(self, number: int, digest: str, approver: Person) -> Approval:
        """Post what was held. Approving it again changes nothing."""

        def current(log: Log) -> Approval:
            approval = Approvals(log).get(number)
            approval.check_approver(approver, digest, one_person=self.one_person)
            approval.check_not("rejected")
            return approval

        def decide(log: Log, posted: Posted) -> None:
            if (approval := current(log)).status != "pending":
                raise _Overtaken
            Approvals(log).decide(approval, "approved", approver, receipt=self.receipt_of(posted))

        with self.database.existing() as log:
            held = current(log)
        if held.status == "pending":
            with suppress(_Overtaken):
                self.writer.post(
                    held.submissions(),
                    posted_by=held.sent_by,
                    options=self.options,
                    facts=approval_fact(approver, digest),
                    before_commit=decide,
                )
        with self.database.existing() as log:
            return current(log)

    def _hold(self, intake: Intake, sender: Person, key: str | None, digest: str) -> Approval:
        with self.database.writing() as log:
            approval = Approvals(log).hold(_content(intake), sender)
            _keep(log, sender, key, Answer(digest, None, approval.number))
        return approval

    def _post(
        self,
        submissions: Sequence[Submission],
        sender: Person,
        key: str | None,
        digest: str,
        facts: dict[str, str],
        after: int | None,
    ) -> Sent:
        def keep(log: Log, posted: Posted) -> None:
            new = [receipt.header.sequence for receipt in posted.receipts if not receipt.repeated]
            if new and after not in (None, new[0] - 1):
                cause = "The book has moved on since the preview."
                raise Moved(Problem(cause=cause, remedy="Preview it again."))
            _keep(log, sender, key, Answer(digest, self.receipt_of(posted), None))

        posted = self.writer.post(
            submissions,
            posted_by=sender.name,
            options=self.options,
            facts=facts,
            before_commit=keep,
        )
        return Sent(self.receipt_of(posted), None)


def reject(database: Database, number: int, person: Person, reason: str) -> Approval:
    """An approver turns a call down, or its sender withdraws it. Doing so again changes nothing."""
    with database.existing(lock=True) as log:
        approval = Approvals(log).get(number)
        approval.check_rejecter(person)
        approval.check_not("approved")
        if approval.status == "rejected":
            return approval
        return Approvals(log).decide(approval, "rejected", person, reason=reason)


def _content(intake: Intake, *, placed: bool = True) -> str:
    return content_of_call(
        (StoredEvent(e.id, e.type, content_of(e), source if placed else None, line), table)
        for e, source, line, table, *_ in intake.events
    )


def _judged(log: Log, intake: Intake) -> tuple[bool, bool]:
    """Whether a new event needs approval, and whether an id is in the log with other content."""
    events = [placed.event for placed in intake.events]
    found = log.events_with_ids([event.id for event in events]).values()
    known = {stored.id: read_event(stored) for record in found for stored in record}
    return (
        any(event.type in GUARDED and event.id not in known for event in events),
        any(known.get(event.id, event) != event for event in events),
    )


def _keep(log: Log, sender: Person, key: str | None, answer: Answer) -> None:
    if key:
        if Approvals(log).answer(sender, key):
            raise _Overtaken
        Approvals(log).keep_answer(sender, key, answer)


def _replayed(log: Log, answer: Answer, digest: str) -> Sent:
    if answer.digest != digest:
        cause = "This key was used for a call with other content."
        remedy = "Repeat that call exactly, or give this one a key of its own."
        raise Conflict(Problem(field="Idempotency-Key", cause=cause, remedy=remedy))
    approval = Approvals(log).get(answer.approval) if answer.approval else None
    return Sent(answer.receipt, approval, replayed=True)
