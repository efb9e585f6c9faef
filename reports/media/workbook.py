"""A report as xlsx: a summary, then a sheet for each table and chart."""

import io
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import xlsxwriter

from ledger.store.reader import refused
from reports.layout import (
    Answer,
    Cell,
    Chart,
    Flag,
    Footnote,
    Heading,
    KeyFigures,
    Number,
    Part,
    Rate,
    Table,
    Title,
    magnitude,
)
from reports.media.outline import Names, name_of, title_of
from reports.media.plots import COLOURS
from reports.media.sheet_charts import HEADER_ROW, add_chart

_MOST_ROWS = 1_048_576 - HEADER_ROW - 2
_DIGITS_KEPT = 15
_A4, _LONGEST_SHEET_NAME, _WIDEST_COLUMN = 9, 31, 60
_SUMMARY_WIDTHS = (44, 20, 46)
_NAVY = COLOURS[0]
_TITLE = {"bold": True, "font_size": 15, "font_color": _NAVY}
_MUTED = {"font_color": "#5b6673"}
_HEADER = {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True}
_SENTENCES: dict[type, dict[str, Any]] = {
    Heading: {"bold": True, "font_size": 12, "font_color": _NAVY},
    Answer: {"bold": True},
    Flag: {"bg_color": "#fdf4e7"},
    Footnote: _MUTED,
}


def render(parts: Sequence[Part]) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        writer = _Writer(book, title_of(parts))
        for part in parts:
            writer.add(part)
    return content.getvalue()


class _Writer:
    def __init__(self, book: Any, title: Title) -> None:
        self._book, self._title, self._row = book, title, HEADER_ROW
        self._formats: dict[frozenset[tuple[str, Any]], Any] = {}
        # Excel keeps the name History for itself.
        self._names = Names("History", longest=_LONGEST_SHEET_NAME)
        self._summary = self._sheet("Summary", title.text, title.subtitle)
        for column, width in enumerate(_SUMMARY_WIDTHS):
            self._summary.set_column(column, column, width)

    def add(self, part: Part) -> None:
        if isinstance(part, Table):
            self._table(part)
        elif isinstance(part, Chart):
            add_chart(self._book, self._table(part.table), part, self._title.currency)
        elif isinstance(part, KeyFigures):
            for label, value, note in part.figures:
                self._text(self._summary, self._row, 0, label)
                self._cell(self._summary, self._row, 1, value, False, bold=True, align="right")
                self._text(self._summary, self._row, 2, note, indent=1, **_MUTED)
                self._row += 1
        elif part is not self._title:
            self._row += isinstance(part, Heading | Footnote)
            text = part if isinstance(part, str) else part.text
            self._sentence(text, _SENTENCES.get(type(part), {}))

    def _sentence(self, text: str, style: dict[str, Any]) -> None:
        style = style | {"text_wrap": True, "valign": "top"}
        self._summary.merge_range(self._row, 0, self._row, 2, "", self._format(style))
        self._text(self._summary, self._row, 0, text, **style)
        # Excel does not fit the height of merged cells.
        self._summary.set_row(self._row, 3 + 15 * (1 + len(text) // sum(_SUMMARY_WIDTHS)))
        self._row += 1

    def _sheet(self, name: str, title: str, subtitle: str) -> Any:
        allowed = " ".join(re.sub(r"[^\w%(),.-]|[^\0-\uffff]", " ", name).split())
        sheet = self._book.add_worksheet(self._names.claim(allowed or "Table"))
        sheet.hide_gridlines(2)
        sheet.set_paper(_A4)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        self._text(sheet, 0, 0, title, **_TITLE)
        self._text(sheet, 1, 0, subtitle, **_MUTED)
        return sheet

    def _table(self, table: Table) -> Any:
        name = name_of(table)
        if len(table.rows) > _MOST_ROWS:
            cause = f"The table {name!r} has more rows than a sheet can hold."
            raise refused(None, cause, "Write the report as CSV.")
        sheet = self._sheet(name, name, self._title.subtitle)
        link = f"internal:'{sheet.name}'!A1"
        self._summary.write_url(self._row, 0, link, string=f"Sheet: {sheet.name}")
        self._row += 1
        rows = [*table.rows, table.total] if table.total else table.rows
        for column, heading in enumerate(table.columns):
            side = "left" if column < table.labels else "right"
            self._text(sheet, HEADER_ROW, column, heading, align=side, **_HEADER)
            texts = [heading, *(table.text(row[column]) for row in rows if column < len(row))]
            sheet.set_column(column, column, min(max(8, *map(len, texts)) + 4, _WIDEST_COLUMN))
        for at, row in enumerate(rows):
            style = {"bold": True, "top": 1} if at == len(table.rows) else {}
            for column, cell in enumerate(row):
                self._cell(sheet, HEADER_ROW + 1 + at, column, cell, table.exact, **style)
        sheet.freeze_panes(HEADER_ROW + 1, 0)
        sheet.repeat_rows(HEADER_ROW)
        return sheet

    def _cell(self, sheet: Any, row: int, at: int, cell: Cell, exact: bool, **style: Any) -> None:
        value = magnitude(cell)
        if cell is None or isinstance(cell, str):
            text = cell or ""
            indent = {"indent": 1} if text.startswith("  ") else {}
            self._text(sheet, row, at, text.lstrip(" "), **style | indent)
        elif value is None:
            self._text(sheet, row, at, str(cell), **style | {"align": "right"})
        elif isinstance(cell, Decimal) and len(cell.normalize().as_tuple().digits) > _DIGITS_KEPT:
            # As a number it would lose its last digits.
            self._text(sheet, row, at, f"{cell:,f}", **style | {"align": "right"})
        else:
            scale = 1e4 if isinstance(cell, Rate) and cell.unit != "%" else 1
            style["num_format"] = _number_format(cell, exact)
            sheet.write_number(row, at, value * scale, self._format(style))

    def _text(self, sheet: Any, row: int, column: int, text: str, **style: Any) -> None:
        """Never `write`, which takes text for formulas and links."""
        format = self._format(style)
        if not text:
            sheet.write_blank(row, column, None, format)
        elif text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and copy it into the XML as it is.
            sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], format)
        else:
            sheet.write_string(row, column, text, format)

    def _format(self, style: dict[str, Any]) -> Any:
        key = frozenset(style.items())
        if key not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]


def _number_format(cell: Cell, exact: bool) -> str:
    if isinstance(cell, Rate):
        return f"0.{'0' * cell.decimals}%" if cell.unit == "%" else '#,##0.00" bp"'
    decimals = cell.decimals if isinstance(cell, Number) else 0
    if exact and isinstance(cell, Decimal):
        decimals = -int(cell.as_tuple().exponent)
    return f"#,##0.{'0' * decimals}" if decimals > 0 else "#,##0"
