"""Rows of totals. They are no events, but they do show whether the rows above are all there."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from api.files.cells import Cell, Row
from api.files.conventions import Conventions
from api.files.forms import NumberForm
from api.files.header import Header
from api.files.tables.base import Record
from api.files.values import read_cell
from engine.errors import Problem

_LABEL = re.compile(r"((grand|sub)[ -]?)?(total[es]?|totaal|sum|summe|gesamt)\b", re.IGNORECASE)
_AMOUNT = NumberForm("amount")


def is_total(cells: Sequence[Cell], date: Cell) -> bool:
    """It has a label and no date, so that the deal of a client called Total is not one."""
    labels = [cell for cell in cells if isinstance(cell, str) and _LABEL.match(cell)]
    return bool(labels) and (not date or date in labels)


def wrong_totals(
    header: Header, totals: Sequence[Row], records: Sequence[Record], conventions: Conventions
) -> Iterator[Record]:
    """An amount must be the sum of all the rows above it, or of those since the last total."""
    columns = {
        position: heading.column
        for position, heading in enumerate(header.headings)
        if heading.column and header.kind.columns[heading.column] == _AMOUNT
    }
    sums: dict[str, Decimal] = defaultdict(Decimal)
    done, dated = 0, _first_date(records)
    for line, cells in totals:
        before = sums.copy()
        while done < len(records) and records[done].line < line:
            for column in columns.values():
                if isinstance(amount := records[done].values.get(column), str):
                    sums[column] += Decimal(amount)
            done += 1
        for position, column in columns.items():
            cell = cells[position] if position < len(cells) else ""
            total = read_cell(_AMOUNT, cell, conventions) if cell else None
            expected = sums[column], sums[column] - before[column]
            if isinstance(total, str) and not any(_agrees(total, own) for own in expected):
                problem = Problem(
                    field=column,
                    cause=f"The total is {total}, but the rows above come to {sums[column]:f}.",
                    remedy="Look for a missing row, or correct or remove the total.",
                )
                yield Record(line, dict(dated), [problem])


def _first_date(records: Sequence[Record]) -> dict[str, str]:
    """A total has no date, and without one the inbox would hold it against an earlier day."""
    dates = [record.values["date"] for record in records if "date" in record.values]
    return {"date": min(dates)} if dates else {}


def _agrees(total: str, rows: Decimal) -> bool:
    # A spreadsheet adds in floats, whose error stays far below any currency's minor unit.
    return abs(Decimal(total) - rows) < max(Decimal("0.00005"), abs(rows) * Decimal("1e-14"))
