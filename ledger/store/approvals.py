"""Calls that need approval, and the answers to idempotency keys, within one transaction."""

import datetime as dt
from dataclasses import fields, replace
from typing import Any, NamedTuple

from engine.errors import Problem
from ledger.access import Person, Unknown, identity
from ledger.approval import Approval, Status, digest_of
from ledger.money import LARGEST
from ledger.records import timestamp
from ledger.store.reader import Reader

_COLUMNS = [field.name for field in fields(Approval)]


class Answer(NamedTuple):
    """What a call came to: a receipt, or the number of an approval."""

    digest: str
    receipt: str | None
    approval: int | None


class Approvals:
    def __init__(self, reader: Reader) -> None:
        self._query = reader.query

    def get(self, number: int) -> Approval:
        for approval in self._where("number = :number", {"number": min(number, LARGEST)}):
            return approval
        cause = f"There is no approval {number}."
        raise Unknown(Problem(cause=cause, remedy="Look in the list of approvals."))

    def newest(self, status: Status | None, before: int | None, limit: int) -> list[Approval]:
        where = f"number < :before{' AND status = :status' if status else ''}"
        values = {"status": status, "before": before or LARGEST, "limit": limit}
        return self._where(f"{where} ORDER BY number DESC LIMIT :limit", values)

    def hold(self, content: str, sender: Person) -> Approval:
        """A call that its sender already has waiting is not held twice."""
        digest = digest_of(content)
        for held in self._where("status = 'pending' AND digest = :digest", {"digest": digest}):
            if sender.is_named(held.sent_by):
                return held
        [(last,)] = self._query("SELECT max(number) FROM approvals", {})
        approval = Approval(
            number=(last or 0) + 1,
            digest=digest,
            content=content,
            status="pending",
            sent_by=sender.name,
            sent_at=_now(),
        )
        names, marks = ", ".join(_COLUMNS), ", ".join(f":{name}" for name in _COLUMNS)
        self._query(f"INSERT INTO approvals ({names}) VALUES ({marks})", vars(approval))
        return approval

    def decide(
        self,
        approval: Approval,
        status: Status,
        by: Person,
        *,
        reason: str | None = None,
        receipt: str | None = None,
    ) -> Approval:
        decided = replace(
            approval,
            status=status,
            decided_by=by.name,
            decided_at=_now(),
            reason=reason,
            receipt=receipt,
        )
        self._query(
            "UPDATE approvals SET status = :status, decided_by = :decided_by, "
            "decided_at = :decided_at, reason = :reason, receipt = :receipt WHERE number = :number",
            vars(decided),
        )
        return decided

    def answer(self, sender: Person, key: str) -> Answer | None:
        rows = self._query(
            "SELECT digest, receipt, approval FROM idempotency_keys "
            "WHERE person = :person AND name = :key",
            {"person": identity(sender.name), "key": key},
        )
        return next(iter([Answer(*row) for row in rows]), None)

    def keep_answer(self, sender: Person, key: str, answer: Answer) -> None:
        self._query(
            "INSERT INTO idempotency_keys (person, name, digest, receipt, approval) "
            "VALUES (:person, :key, :digest, :receipt, :approval)",
            {"person": identity(sender.name), "key": key, **answer._asdict()},
        )

    def _where(self, condition: str, values: dict[str, Any]) -> list[Approval]:
        rows = self._query(f"SELECT {', '.join(_COLUMNS)} FROM approvals WHERE {condition}", values)
        return [Approval(**dict(zip(_COLUMNS, row, strict=True))) for row in rows]


def _now() -> str:
    return timestamp(dt.datetime.now(dt.UTC))
