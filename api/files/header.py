"""Finding a table's header among its first rows, and from it the kind of table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from api.files.cells import Cell, Row, key, plain, quoted
from api.files.forms import NumberForm
from api.files.tables import KINDS
from api.files.tables.base import TableKind
from engine.errors import Problem
from ledger.validation import suggestion

_WITH_UNIT = re.compile(r"(.+?)(?:[ _(\[]+(?:in )?(%|bps?)[)\]]?|(%))")
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks")
_FEWEST_HEADINGS = 2
_LONGEST_HEADING = 100


class Heading(NamedTuple):
    text: str
    column: str | None
    """None if the kind of table has no such column."""
    unit: str | None = None

    @property
    def is_note(self) -> bool:
        return not self.column and key(self.text) in _NOTES


class Header(NamedTuple):
    kind: TableKind
    line: int
    cells: Sequence[Cell]
    headings: Sequence[Heading]

    def problems(self) -> Iterator[Problem]:
        columns = [heading.column for heading in self.headings]
        for heading in self.headings:
            text, column, unit = heading
            if column and columns.count(column) > 1:
                yield Problem(field=column, cause="The column is given twice.", remedy="Keep one.")
            elif column and unit and not self._holds_numbers(column):
                cause = f"The column holds no rates, so it cannot be in {unit}."
                yield Problem(field=column, cause=cause, remedy="Take the unit out of the heading.")
            elif text and not column and not heading.is_note:
                advice = suggestion(text.replace(" ", "_"), self.kind.columns)
                yield Problem(
                    field=text[:_LONGEST_HEADING],
                    cause=f"There is no such column in a table of {self.kind.name}.",
                    remedy=f"{advice} A column headed Notes is not read.",
                )
        for column in self.kind.required:
            if column not in columns:
                yield Problem(field=column, cause="The column is missing.", remedy="Add it.")

    def _holds_numbers(self, column: str) -> bool:
        form = self.kind.columns[column]
        return any(isinstance(part, NumberForm) for part in getattr(form, "parts", [form]))


def known_headings(cells: Sequence[Cell]) -> int:
    return _score(_best((0, cells)))[1] if _has_a_heading(cells) else 0


def find_header(rows: Sequence[Row]) -> Header | None:
    """The first of the rows that look most like one."""
    best = max((_best(row) for row in rows if _has_a_heading(row[1])), key=_score, default=None)
    return best if best and _score(best)[1] >= _FEWEST_HEADINGS else None


def no_header(first: Row) -> Problem:
    start = next(cell for cell in first[1] if cell) if any(first[1]) else ""
    return Problem(
        cause=f"The file begins {quoted(start)}, and has neither JSON events nor a table's header.",
        remedy=f"Head a table with its column names, which xva template {'|'.join(KINDS)} gives.",
    )


def _has_a_heading(cells: Sequence[Cell]) -> bool:
    """Few rows have, and the others need not be tried against each kind of table."""
    keys = {k for cell in cells if isinstance(cell, str) for k, _ in _keys(cell)}
    return any(keys & kind.headings.keys() for kind in KINDS.values())


def _best(row: Row) -> Header:
    texts = [cell if isinstance(cell, str) else "?" for cell in row[1]]
    keys = [_keys(text) for text in texts]
    headers = (
        Header(kind, *row, [_heading(kind, *pair) for pair in zip(texts, keys, strict=True)])
        for kind in KINDS.values()
    )
    return max(headers, key=_score)


def _score(header: Header) -> tuple[bool, int, int]:
    columns = {heading.column for heading in header.headings if heading.column}
    absent = len(set(header.kind.required) - columns)
    return not absent, len(columns), -absent


def _keys(text: str) -> list[tuple[str, str | None]]:
    """The heading as it stands, and then without its unit."""
    text = plain(text[:_LONGEST_HEADING]).lower().strip("#* ")
    split = _WITH_UNIT.fullmatch(text)
    return [(key(text), None), *([(key(split[1]), split[2] or split[3])] if split else [])]


def _heading(kind: TableKind, text: str, keys: list[tuple[str, str | None]]) -> Heading:
    known = (Heading(text, kind.headings[k], unit) for k, unit in keys if k in kind.headings)
    return next(known, Heading(text, None))
