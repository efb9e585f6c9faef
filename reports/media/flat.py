"""A report as one rectangle of CSV, with a line for each figure and each sentence."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from reports.layout import (
    Cell,
    Chart,
    KeyFigures,
    Number,
    Part,
    Rate,
    Table,
    Title,
    magnitude,
)
from reports.media.outline import Names, name_of, title_of
from reports.spreadsheets import csv_lines

COLUMNS = ("table", "row", "label", "column", "value", "unit", "text")
_TEXT, _KEY_FIGURES = "Text", "Key figures"
Line = Sequence[object]


def render(parts: Sequence[Part]) -> bytes:
    return b"".join(csv_lines(_lines(parts)))


def _lines(parts: Sequence[Part]) -> Iterator[Line]:
    yield COLUMNS
    currency, names, sentences = title_of(parts).currency, Names(_TEXT), 0
    for part in parts:
        if isinstance(part, Table | Chart):
            table = part if isinstance(part, Table) else part.table
            yield from _cells(table, names.claim(name_of(table)), currency)
        elif isinstance(part, KeyFigures):
            name = names.claim(_KEY_FIGURES)
            for row, (label, value, note) in enumerate(part.figures, 1):
                text = value if isinstance(value, str) else note
                yield name, row, label, "Value", *_measured(value, currency), text
        else:
            sentences += 1
            text = part if isinstance(part, str) else part.text
            if isinstance(part, Title):
                text = f"{text}: {part.subtitle}"
            role = "paragraph" if isinstance(part, str) else type(part).__name__.lower()
            yield _TEXT, sentences, role, None, None, None, text


def _cells(table: Table, name: str, currency: str) -> Iterator[Line]:
    rows: list[tuple[int | str, Sequence[Cell]]] = list(enumerate(table.rows, 1))
    headings, label = Names(), None
    columns = [headings.claim(column or "Value") for column in table.columns]
    for number, row in [*rows, ("total", table.total)] if table.total else rows:
        named = bool(table.labels) and isinstance(row[0], str)
        if named:  # A row with no name of its own goes on from the one above.
            label = str(row[0]).strip()
        for column, cell in list(zip(columns, row, strict=False))[named:]:
            if cell is not None:
                text = cell if isinstance(cell, str) else None
                yield name, number, label, column, *_measured(cell, currency), text


def _measured(cell: Cell, currency: str) -> tuple[Decimal | float | None, str | None]:
    if isinstance(cell, str) or cell is None:
        return None, None
    if isinstance(cell, Rate | Number):
        return magnitude(cell), "fraction" if isinstance(cell, Rate) else None
    return cell if isinstance(cell, Decimal) else magnitude(cell), currency
