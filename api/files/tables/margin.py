"""One margin_moved a row, or a default_fund_moved: a CCP calls for both on one statement."""

from collections.abc import Iterable, Iterator
from typing import ClassVar, get_args

from api.files.forms import ChoiceForm
from api.files.tables.base import Columns, Record, TableKind, columns_of
from ledger.events.default_fund_moved import DefaultFundMoved
from ledger.events.margin_moved import MarginKind, MarginMoved
from ledger.submission import Submission

_FUND = "default_fund"
_ROW = {"date": "2026-01-05", "netting_set": "A-1"}


class Margin(TableKind):
    name = "margin"
    event = MarginMoved
    required = ("date", "netting_set", "kind", "amount")
    aliases: ClassVar = {"ccy": "currency"}
    notes: ClassVar = {"netting_set": "For default_fund, the name of the clearing service"}
    examples = (
        _ROW | {"kind": "variation", "amount": "-25000.50"},
        _ROW | {"kind": "initial_received", "amount": "100000", "currency": "USD"},
        _ROW | {"netting_set": "CCP", "kind": _FUND, "amount": "250000"},
    )

    def own_columns(self) -> Columns:
        kinds = ChoiceForm((*get_args(MarginKind), _FUND))
        return columns_of(MarginMoved, "id", "effective_date") | {"kind": kinds}

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        for record in records:
            yield from self.faulty(record, source)
            if not record.faults:
                yield Submission(_event(record.values), source, record.line)


def _event(values: dict[str, str]) -> dict[str, str]:
    if values.get("kind") != _FUND:
        return values | {"type": MarginMoved.type}
    named = {"service" if name == "netting_set" else name: v for name, v in values.items()}
    del named["kind"]
    return named | {"type": DefaultFundMoved.type}
