"""A table of loss scenarios. Its headings are the members' names, so it is no kind of table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from api.files.cells import BadCellError, Cell, Figure, Grid, Row, Unreadable, key, quoted
from api.files.conventions import Conventions, Undecided
from api.files.delimited import read_delimited
from api.files.forms import Filled, NumberForm
from api.files.limits import MOST_CELLS, MOST_TITLE_ROWS, check_count, refusal
from api.files.numbers import number_readings
from api.files.reader import file_content
from api.files.sheets import chosen_sheet
from api.files.source import Reading
from api.files.text import is_encoding, read_lines
from api.files.totals import is_total
from api.files.values import read_cell
from api.files.workbook import Workbook
from engine.arrays import Floats
from engine.errors import Problem, Refusal, refuse_any

_LABEL = re.compile(r"(scenario|path)s?(id|name|no|number|#)?|id|name|label|date|no|#")
_WEIGHT = re.compile(r"(scenario)?(weights?|probability|probabilities|prob)(in)?%?")
_NOTE = re.compile(r"(note|comment|remark|description)s?")
_SUM = re.compile(r"(grand)?(total|sum)(loss|losses)?")
_SURELY_POINT = re.compile(r"-?(0\.\d{1,30}|\d{1,20}\.(\d\d?|\d{4,30}))(e[+-]?\d\d?)?", re.ASCII)
_MOST_PROBLEMS = 20
_EMPTY = Unreadable("The cell is empty.", "Give a number, which is 0 if there is no loss.")


class LossTable(NamedTuple):
    names: list[str]
    losses: Floats
    weights: Floats | None
    labels: list[str] | None


class _LossForm(NumberForm):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        # Simulated losses are all different, and the full reading would take most of the time.
        if isinstance(cell, str) and _SURELY_POINT.fullmatch(cell):
            return conventions.numbers.read(cell, {"point": cell})
        return super().read(cell, conventions)


def read_losses(file: str, reading: Reading, notices: list[str]) -> LossTable:
    own: list[str] = []
    try:
        table = _table(_grid(file, reading, own), reading, own)
    except Refusal as refused:
        raise Refusal(
            *(Refusal(p).at(file, p.line).problems[0] for p in refused.problems)
        ) from None
    notices += [f"{file}: {notice}" for notice in own]
    return table


def _grid(file: str, reading: Reading, notices: list[str]) -> Grid:
    data, encoding, sheet = file_content(Path(file)), reading.get("encoding"), reading.get("sheet")
    if data.startswith(b"PK\x03\x04"):
        return chosen_sheet(data, _only_sheet(data, notices) if sheet is None else sheet, notices)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal("An xls or locked workbook cannot be read.", "Save it as xlsx or CSV.")
    if encoding is not None and not is_encoding(encoding):
        raise refusal(
            f"{quoted(encoding)} is not an encoding.", "Give --encoding one such as cp1252."
        )
    return read_delimited(read_lines(data, file, encoding, notices), file, _as_header)


def _only_sheet(data: bytes, notices: list[str]) -> str | None:
    """The one visible sheet that has numbers."""
    book, names = Workbook(data), []
    for sheet in book.sheets:
        early = list(islice(book.grid(sheet).rows, 2 * MOST_TITLE_ROWS))
        if not sheet.is_hidden and any(_is_number(c) for _, cells in early for c in cells if c):
            names.append(sheet.name)
        elif early:
            why = "is hidden" if sheet.is_hidden else "has no numbers"
            notices.append(f"The sheet {quoted(sheet.name)} {why}, and was not read.")
    if len(names) > 1:
        cause = f"Several sheets hold numbers: {', '.join(map(quoted, names))}."
        raise refusal(cause, "Name one with --sheet.")
    return names[0] if names else None


def _is_number(cell: Cell) -> bool:
    try:
        return isinstance(cell, Figure) or bool(number_readings(str(cell), None, is_rate=True))
    except BadCellError:
        return False


def _as_header(cells: Sequence[Cell]) -> int:
    """How like a header a row is. Numbers pass for names only beside a heading that is known."""
    filled = [cell for cell in cells if cell]
    if len(filled) > 1 and any(_role(cell) in (_LABEL, _WEIGHT) for cell in filled):
        return len(filled) + 1
    return 0 if any(map(_is_number, filled)) else len(filled)


def _role(heading: Cell) -> re.Pattern[str] | None:
    return next(
        (role for role in (_LABEL, _WEIGHT, _NOTE) if role.fullmatch(key(str(heading)))), None
    )


def _table(grid: Grid, reading: Reading, notices: list[str]) -> LossTable:
    rows = list(grid.rows)
    start = max(
        range(len(rows))[: MOST_TITLE_ROWS + 1], key=lambda n: _as_header(rows[n][1]), default=0
    )
    if not rows or not _as_header(rows[start][1]):
        remedy = (
            "Head each column with a member's name. If those are numbers, add a scenario column."
        )
        raise refusal("The file has no row of names.", remedy)
    line, header = rows[start]
    headings = [str(cell) for cell in header]
    body = [row for row in rows[start + 1 :] if row[1] != header]  # Files joined end to end.
    check_count(len(body) * len(header), MOST_CELLS, "cells")
    members = [n for n, text in enumerate(headings) if text and not _role(text)]
    labels, weights = (
        [n for n, text in enumerate(headings) if _role(text) is role] for role in (_LABEL, _WEIGHT)
    )
    if not headings[0] and _holds_labels([cells[0] for _, cells in body]):
        labels.insert(0, 0)
        notices.append("The first column has no heading, and was taken for the scenarios' names.")
    refuse_any(_header_problems(line, header, members, weights))
    refuse_any(
        islice(_row_problems(grid, rows[:start], body, headings, members, labels), _MOST_PROBLEMS)
    )
    if start:
        notices.append(f"The title was not read (above line {line}).")
    if hidden := set(grid.hidden) & {row[0] for row in body}:
        notices.append(f"Hidden rows were read like the others (from line {min(hidden)}).")
    notices += [f"The column {text} was not read." for text in headings if _role(text) is _NOTE]
    body = [(at, [*cells, *[""] * (len(header) - len(cells))]) for at, cells in body]
    total = body.pop() if body and labels and is_total([body[-1][1][labels[0]]], "") else None
    if not body:
        raise refusal("The file holds no scenario.", "Check that it was filled in and saved.")
    conventions = Conventions(reading)
    values = _numbers(body, headings, members + weights, conventions)
    losses, names = values[:, : len(members)], [headings[n] for n in members]
    if total:
        sums = _numbers([total], headings, members, conventions)[0]
        if not _adds_up(losses, sums, axis=0):
            cause = "This row of totals is not the sum of the rows above."
            raise Refusal(
                Problem(line=total[0], cause=cause, remedy="Look for a missing row, or remove it.")
            )
        notices.append(f"The totals are no scenario (line {total[0]}).")
    if len(names) > 1 and _SUM.fullmatch(key(names[-1])):
        if not _adds_up(losses[:, :-1], losses[:, -1], axis=1):
            cause = "This column of totals is not the sum of the others."
            raise Refusal(
                Problem(
                    line=line,
                    field=names[-1],
                    cause=cause,
                    remedy="Remove it, or rename it if it is a member.",
                )
            )
        notices.append(f"The column {names.pop()} is the sum of the others, and no member.")
        losses = losses[:, :-1]
    if weights and values[:, -1].min() < 0:
        at = body[int(values[:, -1].argmin())][0]
        raise Refusal(
            Problem(
                line=at,
                field=headings[weights[0]],
                cause="It is negative.",
                remedy="Give 0 or more.",
            )
        )
    named = [str(cells[labels[0]]) for _, cells in body] if labels else None
    return LossTable(names, losses, values[:, -1] if weights else None, named)


def _holds_labels(cells: Sequence[Cell]) -> bool:
    """Words, or the count that a data frame writes before its columns."""
    counts = ([str(n + first) for n in range(len(cells))] for first in (0, 1))
    return any(cells) and ([*map(str, cells)] in counts or not any(map(_is_number, cells)))


def _adds_up(parts: Floats, sums: Floats, axis: int) -> bool:
    """To within the rounding of figures that were saved as they were shown."""
    return bool((abs(parts.sum(axis) - sums) <= 1e-3 * abs(parts).sum(axis)).all())


def _header_problems(
    line: int, header: Sequence[Cell], members: Sequence[int], weights: Sequence[int]
) -> Iterator[Problem]:
    if not members:
        yield Problem(line=line, cause="No column is a member's.", remedy="Add one for each.")
    if len(weights) > 1:
        yield Problem(line=line, cause="Two columns hold weights.", remedy="Keep one.")
    for cell, count in Counter(header[n] for n in members).items():
        if isinstance(cell, Unreadable):
            yield Problem(line=line, cause=cell.cause, remedy=cell.remedy)
        elif count > 1:
            yield Problem(
                line=line, field=str(cell), cause="The column is given twice.", remedy="Keep one."
            )
        elif not str(cell).isprintable() or len(str(cell)) > 200:
            cause = f"{quoted(cell)} is not a name."
            yield Problem(line=line, cause=cause, remedy="Use up to 200 printable characters.")


def _row_problems(
    grid: Grid,
    titles: Sequence[Row],
    body: Sequence[Row],
    headings: Sequence[str],
    members: Sequence[int],
    labels: Sequence[int],
) -> Iterator[Problem]:
    for line, cells in titles:
        if all(n < len(cells) and _is_number(cells[n]) for n in members):
            yield Problem(line=line, cause="This row is above the header.", remedy="Move it below.")
    width = len(headings)
    unnamed = [n for n in range(width) if not headings[n] and n not in labels]
    for line, cells in body:
        # Even an empty cell too many may be one that an unquoted 25,000 has pushed out.
        if len(cells) > width and not grid.is_sheet:
            cause = f"The row has {len(cells)} cells and the header has {width}."
            remedy = "Give each column one cell, and quote any that holds the separator."
            yield Problem(line=line, cause=cause, remedy=remedy)
        elif any(cells[width:]) or any(cells[n] for n in unnamed if n < len(cells)):
            yield Problem(
                line=line, cause="A column with no name holds a value.", remedy="Name or remove it."
            )
    for line, cells in body[:-1] if labels else ():
        if labels[0] < len(cells) and _SUM.fullmatch(
            key(str(cells[labels[0]])).removeprefix("sub")
        ):
            yield Problem(
                line=line, cause="This row of totals is among the scenarios.", remedy="Remove it."
            )


def _numbers(
    rows: Sequence[Row], headings: Sequence[str], columns: Sequence[int], conventions: Conventions
) -> Floats:
    forms = {n: _LossForm("rate" if _role(headings[n]) else "amount") for n in columns}

    def read(n: int) -> dict[Cell, str | Unreadable]:
        distinct = dict.fromkeys(cells[n] for _, cells in rows)
        return {c: read_cell(forms[n], c, conventions) if c else _EMPTY for c in distinct}

    known = {n: read(n) for n in columns}
    if not conventions.settle() or conventions.doubts:
        known = {n: read(n) for n in columns}
    if any(isinstance(value, Unreadable) for own in known.values() for value in own.values()):
        refuse_any(islice(_faults(rows, headings, known), _MOST_PROBLEMS))
    return np.array([[known[n][cells[n]] for _, cells in rows] for n in columns], dtype=float).T


def _faults(
    rows: Sequence[Row], headings: Sequence[str], known: dict[int, dict[Cell, str | Unreadable]]
) -> Iterator[Problem]:
    undecided = False
    for line, cells in rows:
        for n, values in known.items():
            fault = values[cells[n]]
            if isinstance(fault, Unreadable) and not (undecided and isinstance(fault, Undecided)):
                undecided |= isinstance(fault, Undecided)
                yield Problem(line=line, field=headings[n], cause=fault.cause, remedy=fault.remedy)
