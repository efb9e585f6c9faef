"""One margin_moved a row."""

from collections.abc import Iterable, Iterator
from typing import ClassVar

from api.files.tables.base import Columns, Record, TableKind, columns_of
from ledger.events.margin_moved import MarginMoved
from ledger.submission import Submission

_ROW = {"date": "2026-01-05", "netting_set": "A-1"}


class Margin(TableKind):
    name = "margin"
    event = MarginMoved
    required = ("date", "netting_set", "kind", "amount")
    aliases: ClassVar = {"ccy": "currency"}
    examples = (
        _ROW | {"kind": "variation", "amount": "-25000.50"},
        _ROW | {"kind": "initial_received", "amount": "100000", "currency": "USD"},
    )

    def own_columns(self) -> Columns:
        return columns_of(MarginMoved, "id", "effective_date")

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        for record in records:
            yield from self.faulty(record, source)
            if not record.faults:
                yield Submission(record.values | {"type": MarginMoved.type}, source, record.line)
