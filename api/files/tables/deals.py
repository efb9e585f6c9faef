"""One deal_booked a row, with its product's fields as columns."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

from api.files.forms import ChoiceForm, alternatives
from api.files.tables.base import Columns, Record, TableKind, columns_of
from engine.products import Product
from ledger.events.deals import DealBooked
from ledger.submission import Submission

_EVENT_COLUMNS = tuple(name for name in DealBooked.model_fields if name != "product")
_ROW = {"date": "2026-01-05", "netting_set": "A-1"}


class Deals(TableKind):
    name = "deals"
    event = DealBooked
    required = ("date", "deal", "netting_set", "kind")
    aliases: ClassVar = {
        "trade_date": "date",
        "deal_id": "deal",
        "trade_id": "deal",
        "ccy": "currency",
        "product": "kind",
        "start_date": "start",
        "maturity_date": "maturity",
    }
    selector = "kind"
    examples = (
        _ROW
        | {"deal": "S1", "kind": "swap", "currency": "EUR", "notional": "10000000"}
        | {"direction": "receive_fixed", "fixed_rate": "2.5%"}
        | {"start": "2026-01-08", "maturity": "2031-01-08"},
        _ROW
        | {"deal": "F1", "kind": "fx_forward", "maturity": "2027-01-05"}
        | {"buy_currency": "USD", "buy_amount": "1000000"}
        | {"sell_currency": "EUR", "sell_amount": "880000"},
    )

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        products = [product for product, _ in alternatives(Product)]
        return {p.model_fields["kind"].default: columns_of(p, "kind") for p in products}

    def own_columns(self) -> Columns:
        own = columns_of(DealBooked, "product") | {"kind": ChoiceForm(tuple(self.variants))}
        return {name: own[name] for name in (*self.required, "upfront")}

    def field_name(self, column: str) -> str:
        return column if column in (*_EVENT_COLUMNS, "type") else f"product.{column}"

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        grouped = {k for k, columns in self.variants.items() if any("." in c for c in columns)}
        for record in records:
            if record.faults:
                yield from self.faulty(record, source)
                continue
            terms = record.values
            fields: dict[str, Any] = {"type": DealBooked.type}
            for name in _EVENT_COLUMNS:
                if name in terms:
                    fields[name] = terms.pop(name)
            fields["product"] = nested(terms) if terms.get("kind") in grouped else terms
            yield Submission(fields, source, record.line, table)


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for column in sorted(flat):
        *groups, name = column.split(".")
        holder = fields
        for group in groups:
            holder = holder.setdefault(group, {})
            if not isinstance(holder, dict):
                break  # Validation refuses the value that stands in the group's place.
        else:
            holder[name] = flat[column]
    return fields
