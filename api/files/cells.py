"""What a CSV file and a sheet have in common, before any cell is given a meaning."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

EXCEL_EPOCH = dt.date(1899, 12, 30)
_LONGEST_QUOTE = 60


class Figure(NamedTuple):
    """A number that a workbook holds as a float, with what its format shows of it."""

    value: float
    epoch: dt.date
    """The day from which the workbook counts its dates."""
    is_date: bool = False
    is_percent: bool = False
    width: int = 0
    """Of a format such as 0000, which pads it with zeros."""

    def __str__(self) -> str:
        return repr(self.value).removesuffix(".0")


@dataclass(frozen=True)
class Unreadable:
    """Stands in for the value of a cell that has none."""

    cause: str
    remedy: str


class BadCellError(Exception):
    def __init__(self, cause: str, remedy: str) -> None:
        self.fault = Unreadable(cause, remedy)


Cell = str | Figure | Unreadable
"""Text has no space at either end, and an empty cell is the empty text."""
Row = tuple[int, Sequence[Cell]]
"""With its line. An empty row is left out."""


class Merged(NamedTuple):
    top: int
    bottom: int
    cells: str


@dataclass
class Grid:
    """`merged` and `hidden` are complete once the rows have been read."""

    rows: Iterable[Row]
    is_sheet: bool = False
    """A sheet leaves out the empty cells that end a row. In CSV, a short row is a fault."""
    merged: list[Merged] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)


def plain(text: str) -> str:
    """With ordinary spaces, digits and letters for no-break and full-width ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def key(text: str) -> str:
    """What is left of a heading or a keyword without its case, spacing and punctuation."""
    return re.sub(r"[\s_./()'-]+", "", plain(text).casefold())


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}...")
