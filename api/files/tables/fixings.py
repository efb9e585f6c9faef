"""One fixing a row."""

import re
from collections.abc import Iterable, Iterator
from typing import ClassVar

from api.files.conventions import Conventions
from api.files.forms import DateForm, Filled, Form, NumberForm
from api.files.tables.base import Columns, Record, TableKind
from api.files.tables.observations import Observations, missing
from ledger.events.market_observed import MarketObserved
from ledger.money import DECIMALS
from ledger.submission import Submission

_USUAL_INDEX = re.compile(r"([A-Z]{3})[ _-]+(\d+[MY])")


class IndexForm(Form):
    """Under another spelling, a currency's usual index would be stored and never used."""

    def read(self, cell: Filled, conventions: Conventions) -> str:
        name: str = super().read(cell, conventions)
        usual = _USUAL_INDEX.fullmatch(name.upper())
        return f"{usual[1]}-{usual[2]}" if usual and usual[1] in DECIMALS else name

    def __str__(self) -> str:
        return "An index such as EUR-6M, a currency for all of its indices, or an asset"


class Fixings(TableKind):
    name = "fixings"
    event = MarketObserved
    required = ("date", "index", "value")
    aliases: ClassVar = {"fixing": "value", "rate": "value"}
    examples = (
        {"date": "2026-01-05", "index": "EUR-6M", "value": "2.03%"},
        {"date": "2026-01-05", "index": "EUR-6M", "value": "2.1%", "fixing_date": "2025-10-03"},
    )

    def own_columns(self) -> Columns:
        columns = {"date": DateForm(), "index": IndexForm(), "value": NumberForm("rate")}
        return columns | {"fixing_date": DateForm()}

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        """A history is one event on its last date, since the book cannot go back to the others."""
        rows = list(records)
        latest = max((row.values.get("date", "") for row in rows), default="")
        observations = Observations(source)
        for record in rows:
            values = record.values
            faults = list(record.faults or missing(values, *self.required))
            posted = (
                record._replace(values=values | {"date": latest}) if "date" in values else record
            )
            if not faults:
                path = "fixings", values["index"], values.get("fixing_date", values["date"])
                faults += observations.add(posted, path)
            yield from self.faulty(posted._replace(faults=faults), source)
        yield from observations.submissions()
