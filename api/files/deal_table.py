"""A CSV of deals: a header, then one deal_booked a row, with the product's fields flattened."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

from engine.errors import Problem, Refusal, refuse_any
from engine.products import Product
from ledger.events.deals import DealBooked
from ledger.submission import Submission
from ledger.validation import field_names, suggestion

_REQUIRED = ("date", "deal", "netting_set", "kind")
_EVENT_COLUMNS = ("type", *(name for name in DealBooked.model_fields if name != "product"))
_AMOUNT_COLUMNS = ("notional", "buy_amount", "sell_amount", "quantity", "strike", "upfront")
_NAME_COLUMNS = ("id", "deal", "netting_set", "asset")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_LOST_DIGITS = re.compile(r"\d[.,]\d+[Ee]\+\d+")


def read_deal_table(text: str, name: str) -> Iterator[Submission]:
    rows = _rows(text, name)
    header_line, header = next(rows, (0, []))
    columns = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in header]
    if columns:
        try:
            refuse_any(_header_problems(columns))
        except Refusal as refused:
            raise refused.at(name, header_line) from None
    for line, cells in rows:
        given = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
        fault = _shape_problem(columns, cells) or next(_cell_problems(given), None)
        fields: dict[str, Any] = {c: given.pop(c) for c in _EVENT_COLUMNS if c in given}
        yield Submission(
            fields | {"type": DealBooked.type, "product": given}, name, line, fault=fault
        )


def _rows(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with the line on which it starts."""
    first_line = text.lstrip().partition("\n")[0]
    delimiter = max(",;\t", key=first_line.count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        cause = f"This row is not valid CSV: {error}."
        raise Refusal(
            Problem(source=name, line=line, cause=cause, remedy="Check its quotation marks.")
        ) from None


def _header_problems(columns: list[str]) -> Iterator[Problem]:
    known = [*_EVENT_COLUMNS, *field_names(Product)]
    if not set(columns) & set(known):
        yield Problem(
            cause="This is neither a JSON event nor the header of a table of deals.",
            remedy=f"Begin a table with its column names: {', '.join(_REQUIRED)} and the terms.",
        )
        return
    for column in filter(None, columns):
        if column not in known:
            yield Problem(
                field=column, cause="There is no such column.", remedy=suggestion(column, known)
            )
        elif columns.count(column) > 1:
            yield Problem(field=column, cause="The column is given twice.", remedy="Keep one.")
    for column in _REQUIRED:
        if column not in columns:
            yield Problem(field=column, cause="The column is missing.", remedy="Add it.")


def _shape_problem(columns: list[str], cells: list[str]) -> Problem | None:
    if len(cells) != len(columns):
        return Problem(
            cause=f"The row has {len(cells)} cells and the header has {len(columns)}.",
            remedy="Give each column one cell, and write numbers with no thousands separator.",
        )
    if any(cell for column, cell in zip(columns, cells, strict=True) if not column):
        return Problem(cause="A column with no name holds a value.", remedy="Name or remove it.")
    return None


def _cell_problems(given: dict[str, str]) -> Iterator[Problem]:
    if given.get("type", DealBooked.type) != DealBooked.type:
        yield Problem(
            field="type",
            cause=f"A table holds only {DealBooked.type} events.",
            remedy="Put other events in a JSON Lines file.",
        )
    for column in _AMOUNT_COLUMNS:
        if _THOUSANDS_OR_DECIMALS.fullmatch(cell := given.get(column, "")):
            yield Problem(
                field=column,
                cause=f"The point in {cell} may mark thousands or decimals.",
                remedy=f"Write {cell.replace('.', '')} or {cell}0.",
            )
    for column in _NAME_COLUMNS:
        if _LOST_DIGITS.fullmatch(cell := given.get(column, "")):
            yield Problem(
                field=column,
                cause=f"{cell} is a name that a spreadsheet has rounded as a number.",
                remedy="Format the column as text, and enter the name again.",
            )
