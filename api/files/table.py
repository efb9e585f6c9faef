"""A table, from CSV or from a sheet. Each row is read, refused, or named in a notice."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice

from api.files.cells import Cell, Grid, Row, quoted
from api.files.conventions import Conventions
from api.files.forms import ChoiceForm, DateForm
from api.files.header import Header, find_header, no_header
from api.files.limits import MOST_CELLS, MOST_TITLE_ROWS, check_count
from api.files.source import Holding, Reading
from api.files.tables.base import Record
from api.files.totals import is_total, wrong_totals
from api.files.values import read_cell, read_records
from engine.errors import Problem, Refusal
from ledger.submission import Submission

_LINES_NAMED = 5
_WANTED = {
    "event": "which are not posted",
    "quote": "not of volatilities",
    "shock": "not of scenarios",
}
_TAKEN_BY = {
    "quote": "Give it to xva calibrate, and post the event that it writes.",
    "shock": "Give it to xva stress.",
}
_TEMPLATES = {"quote": "volatilities", "shock": "scenarios"}


def header_of(grid: Grid) -> Header | None:
    """It uses up the grid's first rows."""
    return find_header(list(islice(grid.rows, MOST_TITLE_ROWS + 1)))


def read_table(
    grid: Grid, name: str, table: int | None, reading: Reading, notices: list[str], holding: Holding
) -> tuple[list[Submission], str]:
    """With a digest of what was read."""
    rows = list(grid.rows)
    if not rows:
        return [], ""
    header = find_header(rows[: MOST_TITLE_ROWS + 1])
    if not header:
        raise Refusal(no_header(rows[0])).at(name, rows[0][0])
    if problems := list(dict.fromkeys(header.problems())):
        raise Refusal(*problems).at(name, header.line)
    if header.kind.holding != holding:
        cause = f"This is a table of {header.kind.name}, {_WANTED[holding]}."
        remedy = _TAKEN_BY.get(header.kind.holding) or (
            f"Give it with --events, or see xva template {_TEMPLATES[holding]}."
        )
        raise Refusal(Problem(cause=cause, remedy=remedy)).at(name, header.line)
    check_count(len(rows) * len(header.cells), MOST_CELLS, "cells")
    layout = _Layout(header, grid, rows)
    conventions = Conventions(reading)
    records, digest = read_records(header, layout.body, conventions, name)
    if any(heading.column == "type" for heading in header.headings):
        records = [_typed(header, record) for record in records]
    refused = layout.refused
    if layout.totals and not refused and not any(record.faults for record in records):
        refused = list(wrong_totals(header, layout.totals, records, conventions))
    if refused:
        records = sorted([*records, *refused], key=lambda record: record.line)
    notices += layout.notices()
    return list(header.kind.submissions(records, name, table)), digest


class _Layout:
    """Sorts the rows into titles, body, totals and those that do not fit the header."""

    def __init__(self, header: Header, grid: Grid, rows: Sequence[Row]) -> None:
        self._header, self._grid = header, grid
        self._columns = [heading.column for heading in header.headings]
        self._titles = [row for row in rows[: MOST_TITLE_ROWS + 1] if row[0] < header.line]
        self.body: list[Row] = []
        self.totals: list[Row] = []
        self.refused: list[Record] = []
        for line, cells in self._titles:
            if self._is_data(cells):
                self._refuse(line, "This row is above the header.", "Move it below.")
        self._sort(rows[len(self._titles) + 1 :])
        self._refuse_merged()

    def notices(self) -> Iterator[str]:
        if self._titles:
            start = next((cell for cell in self._titles[0][1] if cell), "")
            yield f"The title was not read ({_lines(self._titles)}: {quoted(start)})."
        if self.totals:
            yield f"Totals were not posted ({_lines(self.totals)})."
        hidden = set(self._grid.hidden)
        if unseen := hidden and [row for row in self.body if row[0] in hidden]:
            yield f"Hidden rows were read like the others ({_lines(unseen)})."
        for position, heading in enumerate(self._header.headings):
            if heading.is_note and any(cells[position] for _, cells in self.body):
                yield f"The column {heading.text} was not read."

    def _sort(self, rows: Sequence[Row]) -> None:
        header, width = self._header, len(self._columns)
        unnamed = [n for n, heading in enumerate(header.headings) if not heading.text]
        named = 1 + max(n for n, heading in enumerate(header.headings) if heading.text)
        at_date = self._columns.index(header.kind.required[0])
        is_dated = "date" in self._columns  # Without dates, Total is a name like any other.
        dates: set[Cell] = set()
        for row in rows:
            line, cells = row
            date = cells[at_date] if at_date < len(cells) else ""
            if date not in dates:
                if cells == header.cells:  # Files that were joined end to end.
                    continue
                if is_dated and is_total(cells, date):
                    self.totals.append(row)
                    continue
                if date:
                    dates.add(date)
            if len(cells) != width:
                # Even an empty cell too many may be one that an unquoted 25,000 has pushed out.
                if not self._grid.is_sheet and not named <= len(cells) < width:
                    self._refuse(
                        line,
                        f"The row has {len(cells)} cells and the header has {width}.",
                        "Give each column one cell, and quote any that holds the separator.",
                    )
                    continue
                row = line, [*cells, *[""] * (width - len(cells))]
            if len(cells) > width or (unnamed and any(row[1][n] for n in unnamed)):
                self._refuse(line, "A column with no name holds a value.", "Name or remove it.")
            else:
                self.body.append(row)

    def _refuse_merged(self) -> None:
        """Only the first of some merged cells holds their value. The rest would seem empty."""
        lines = [line for line, _ in self.body] if self._grid.merged else []
        spoilt: set[int] = set()
        reached = 0
        for top, bottom, cells in sorted(self._grid.merged):
            first, last = max(bisect_left(lines, top), reached), bisect_left(lines, bottom + 1)
            for line in lines[first:last]:
                spoilt.add(line)
                remedy = "Unmerge them, and give each row its own values."
                self._refuse(line, f"The cells {cells} are merged.", remedy)
            reached = max(reached, last)
        if spoilt:
            self.body = [row for row in self.body if row[0] not in spoilt]

    def _is_data(self, cells: Sequence[Cell]) -> bool:
        given = dict(zip(self._columns, cells, strict=False))
        kind, unsettled = self._header.kind, Conventions({})
        if not all(map(given.get, kind.required)):
            return False
        if "date" in given:
            return isinstance(read_cell(DateForm(), given["date"], unsettled), str)
        form = kind.columns[str(kind.selector)]
        choice = read_cell(form, given[kind.selector], unsettled)
        return isinstance(form, ChoiceForm) and choice in form.choices

    def _refuse(self, line: int, cause: str, remedy: str) -> None:
        self.refused.append(Record(line, {}, [Problem(cause=cause, remedy=remedy)]))


def _typed(header: Header, record: Record) -> Record:
    own = header.kind.event and header.kind.event.type
    if record.values.pop("type", own) == own:
        return record
    problem = Problem(
        field="type",
        cause=f"A table of {header.kind.name} holds only {own} events.",
        remedy="Put other events in a JSON Lines file.",
    )
    return record._replace(faults=[problem, *record.faults])


def _lines(rows: Sequence[Row]) -> str:
    named = ", ".join(str(line) for line, _ in rows[:_LINES_NAMED])
    more = f" and {len(rows) - _LINES_NAMED:,} more" if len(rows) > _LINES_NAMED else ""
    return f"line{'s' * (len(rows) > 1)} {named}{more}"
