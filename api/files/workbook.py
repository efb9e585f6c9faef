"""The sheets of an xlsx workbook, as rows of cells.

The quick libraries give an error, or a formula that was never calculated, as an empty cell, which
here would mean "use the default". Nor do they tell 0010 from 10. So the cells are read directly.
"""

import datetime as dt
import re
from collections.abc import Iterator
from functools import cache, cached_property
from math import isfinite
from typing import NamedTuple

from api.files.cells import EXCEL_EPOCH, Cell, Figure, Grid, Merged, Row, Unreadable
from api.files.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, MOST_SHEETS, check_count
from api.files.package import Attributes, Package, damaged

_MAC_EPOCH = dt.date(1904, 1, 1)
_DATE_FORMATS = (*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59))
_BUILT_IN = {"9": "0%", "10": "0.00%"} | dict.fromkeys(map(str, _DATE_FORMATS), "d")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|standard')
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true")
_TRIM = "Delete the rows and columns beyond the table, or split it."
_NOT_CALCULATED = Unreadable(
    "The cell holds a formula that has not been calculated.",
    "Open the workbook in a spreadsheet program, recalculate it and save it.",
)


class Sheet(NamedTuple):
    name: str
    is_hidden: bool
    part: str


class Workbook:
    def __init__(self, data: bytes) -> None:
        self.package = Package(data)
        main = dict(self.package.links("").values()).get("officeDocument", "")
        links = self.package.links(main)
        self._parts = dict(links.values())
        self.sheets: list[Sheet] = []
        self.epoch, self.awaits_calculation = EXCEL_EPOCH, False
        for parent, tag, attributes in self.package.elements(main):
            if tag == "sheet":
                kind, part = links.get(attributes.get("id", ""), ("", ""))
                if kind == "worksheet":
                    is_hidden = attributes.get("state", "visible") != "visible"
                    self.sheets.append(Sheet(attributes.get("name", ""), is_hidden, part))
            elif (parent, tag) == ("workbook", "workbookPr"):
                self.epoch = _MAC_EPOCH if attributes.get("date1904") in _TRUE else EXCEL_EPOCH
            elif tag == "calcPr":
                self.awaits_calculation = attributes.get("fullCalcOnLoad") in _TRUE
        check_count(len(self.sheets), MOST_SHEETS, "sheets", "Save the table alone.")
        if len({sheet.part for sheet in self.sheets}) < max(len(self.sheets), 1):
            raise damaged()

    def grid(self, sheet: Sheet) -> Grid:
        """Its rows are read as they are asked for."""
        return _SheetReader(self, sheet).grid

    @cached_property
    def strings(self) -> list[str]:
        strings: list[str] = []
        runs = _Runs()

        def end(tag: str, text: str) -> None:
            if tag == "si":
                strings.append(runs.take())
            else:
                runs.end(tag, text)

        if part := self._parts.get("sharedStrings"):
            for _ in self.package.walk(part, runs.start, end):
                check_count(len(strings), MOST_CELLS, "cells")
        return strings

    @cached_property
    def styles(self) -> dict[str, tuple[bool, bool, int]]:
        """By number: whether it shows a date or a percentage, and the width that it pads to."""
        part = self._parts.get("styles")
        codes, used = dict(_BUILT_IN), []
        for parent, tag, attributes in self.package.elements(part) if part else ():
            if (parent, tag) == ("numFmts", "numFmt"):
                codes[attributes.get("numFmtId", "")] = attributes.get("formatCode", "")[:255]
            elif (parent, tag) == ("cellXfs", "xf"):
                used.append(attributes.get("numFmtId", ""))
        shown = (_LITERALS.sub("", codes.get(number, "").lower()) for number in used)
        return {
            str(n): (
                bool(re.search("[dmyhs]", code)),
                "%" in code,
                len(code) * (set(code) == {"0"}),
            )
            for n, code in enumerate(shown)
        }


class _Runs:
    """Gathers one text from its runs of formatting, without its phonetic guide."""

    def __init__(self) -> None:
        self._runs: list[str] = []
        self._is_phonetic = False

    def start(self, tag: str, attributes: Attributes) -> None:
        self._is_phonetic |= tag == "rPh"

    def end(self, tag: str, text: str) -> None:
        self._is_phonetic &= tag != "rPh"
        if tag == "t" and not self._is_phonetic:
            self._runs.append(text)

    def take(self) -> str:
        text, self._runs = "".join(self._runs), []
        return _unescaped(text)


class _SheetReader:
    def __init__(self, book: Workbook, sheet: Sheet) -> None:
        self._book, self._runs = book, _Runs()
        self._done: list[Row] = []
        self._cells: list[Cell] = []
        self._line = self._column = self._count = 0
        self._cell: Attributes = {}
        self._value: str | None = None
        self._is_formula = False
        self.grid = Grid(self._rows(sheet.part), is_sheet=True)

    def _rows(self, part: str) -> Iterator[Row]:
        for _ in self._book.package.walk(part, self._start, self._end):
            check_count(self._count, MOST_CELLS, "cells")
            yield from self._done
            self._done.clear()

    def _start(self, tag: str, attributes: Attributes) -> None:
        if tag == "c":
            self._cell, self._value, self._is_formula = attributes, None, False
            place = attributes.get("r")
            self._column = _column(place.rstrip("0123456789")) if place else self._column + 1
        elif tag == "v":
            pass
        elif tag == "row":
            self._line = int(attributes.get("r", self._line + 1))
            self._cells, self._column = [], 0
            if attributes.get("hidden") in _TRUE:
                self.grid.hidden.append(self._line)
        elif tag == "f":
            self._is_formula = True
        elif tag == "dimension":
            _check_size(*_place(attributes["ref"].rpartition(":")[2]))
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            top, bottom = _place(first)[0], _place(last or first)[0]
            self.grid.merged.append(Merged(top, bottom, attributes["ref"]))
        else:
            self._runs.start(tag, attributes)

    def _end(self, tag: str, text: str) -> None:
        if tag == "v":
            self._value = text
        elif tag == "c":
            if cell := self._content():
                gap = self._column - len(self._cells) - 1
                if gap < 0:
                    raise damaged()
                if self._column > MOST_COLUMNS:
                    _check_size(self._line, self._column)
                self._cells += [""] * gap
                self._cells.append(cell)
        elif tag == "row":
            if self._cells:
                _check_size(self._line, 0)
                self._count += len(self._cells)
                self._done.append((self._line, self._cells))
        elif tag == "is":
            self._value = self._runs.take()
        else:
            self._runs.end(tag, text)

    def _content(self) -> Cell:
        kind, value = self._cell.get("t", "n"), self._value
        if self._is_formula:
            # Programs that write formulas leave no result, or a zero until the next calculation.
            is_stand_in = value == "0" and self._book.awaits_calculation
            if is_stand_in or value is None or (not value and kind != "str"):
                return _NOT_CALCULATED
        if not value:
            return ""
        if kind == "s":
            return self._book.strings[int(value)]
        if kind == "n" and isfinite(number := float(value)):
            shown = self._book.styles.get(self._cell.get("s", "0"), ())
            return Figure(number, self._book.epoch, *shown)
        if kind in ("e", "n"):
            return Unreadable(f"The cell holds the error {value[:20]}.", "Correct its formula.")
        if kind == "b":
            return "true" if value in _TRUE else "false"
        return _unescaped(value) if kind == "str" else value


def _unescaped(text: str) -> str:
    return (_ESCAPED.sub(lambda m: chr(int(m[1], 16)), text) if "_x" in text else text).strip()


def _check_size(rows: int, columns: int) -> None:
    check_count(rows, MOST_ROWS, "rows", _TRIM)
    check_count(columns, MOST_COLUMNS, "columns", _TRIM)


def _place(cell: str) -> tuple[int, int]:
    letters = cell.rstrip("0123456789")
    return int(cell[len(letters) :]), _column(letters.replace("$", ""))


@cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise damaged()
    return sum((ord(letter) - 64) * int(26**n) for n, letter in enumerate(reversed(letters)))
