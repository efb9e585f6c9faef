"""From the cells below a header to typed values.

It works a column at a time, so that each distinct cell is read once however often it recurs.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from api.files.cells import BadCellError, Cell, Row, Unreadable
from api.files.conventions import Conventions, Undecided
from api.files.forms import Form, in_unit
from api.files.header import Header
from api.files.tables.base import Record
from engine.errors import Problem


def read_cell(form: Form, cell: Cell, conventions: Conventions) -> Any:
    """Its value, or an `Unreadable`."""
    try:
        return cell if isinstance(cell, Unreadable) else form.read(cell, conventions)
    except BadCellError as error:
        return error.fault


class _Column:
    def __init__(self, name: str, form: Form, cells: Sequence[Cell], known: Conventions) -> None:
        self.name, self._form, self._cells, self._conventions = name, form, cells, known
        self._values: dict[Cell, Any] = {}
        self._in_doubt: list[Cell] = []
        doubts = known.doubts
        distinct = list(filter(None, dict.fromkeys(cells)))
        self._read(distinct)
        if known.doubts > doubts:
            self._in_doubt = distinct

    def values(self, *, agreed: bool) -> tuple[Iterator[Any], bool]:
        """Those of its rows, None where it is empty, and whether any is at fault."""
        self._read(self._in_doubt if agreed else list(self._values))
        is_faulty = any(isinstance(value, Unreadable) for value in self._values.values())
        return map(self._values.get, self._cells), is_faulty

    def _read(self, cells: list[Cell]) -> None:
        self._values |= {cell: read_cell(self._form, cell, self._conventions) for cell in cells}


def read_records(
    header: Header, rows: Sequence[Row], conventions: Conventions, source: str
) -> list[Record]:
    """The rows must be as wide as the header. It settles the conventions."""
    groups = [
        ([line for line, _ in group], list(_columns(header, variant, group, conventions)))
        for variant, group in _by_variant(header, rows, conventions).items()
    ]
    agreed = conventions.settle()
    records, is_faulty = [], False
    for lines, columns in groups:
        names = [column.name for column in columns]
        values = [column.values(agreed=agreed) for column in columns]
        is_faulty |= any(faulty for _, faulty in values)
        for line, row in zip(lines, zip(*(cells for cells, _ in values), strict=True), strict=True):
            given = dict(zip(names, row, strict=True))
            if None in row:
                given = {name: value for name, value in given.items() if value is not None}
            records.append(Record(line, given))
    records.sort(key=lambda record: record.line)
    undecided: dict[str, Problem] = {}
    return [_judged(header, r, source, undecided) for r in records] if is_faulty else records


def _by_variant(
    header: Header, rows: Sequence[Row], conventions: Conventions
) -> dict[Any, Sequence[Row]]:
    selector = header.kind.selector
    if not selector:
        return {None: rows} if rows else {}
    position = [heading.column for heading in header.headings].index(selector)
    by_cell = defaultdict(list)
    for row in rows:
        by_cell[row[1][position]].append(row)
    groups: dict[Any, list[Row]] = defaultdict(list)
    for cell, group in by_cell.items():
        variant = read_cell(header.kind.columns[selector], cell, conventions)
        groups[variant if variant in header.kind.variants else None] += group
    return dict(groups)


def _columns(
    header: Header, variant: Any, rows: Sequence[Row], conventions: Conventions
) -> Iterator[_Column]:
    forms = {**header.kind.columns, **header.kind.variants.get(variant, {})}
    columns = zip(*(cells for _, cells in rows), strict=True)
    for (_, name, unit), cells in zip(header.headings, columns, strict=True):
        if name and (name in header.kind.required or any(cells)):
            form = in_unit(forms[name], unit) if unit else forms[name]
            yield _Column(name, form, cells, conventions)


def _judged(header: Header, record: Record, source: str, undecided: dict[str, Problem]) -> Record:
    values, faults = {}, []
    for column, value in record.values.items():
        if not isinstance(value, Unreadable):
            values[column] = value
            continue
        problem = Problem(
            source=source,
            line=record.line,
            field=header.kind.field_name(column),
            cause=value.cause,
            remedy=value.remedy,
        )
        if isinstance(value, Undecided):
            problem = undecided.setdefault(value.option, problem)
        faults.append(problem)
    return Record(record.line, values, faults)
