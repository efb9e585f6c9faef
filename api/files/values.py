"""From the cells below a header to typed values.

It works a column at a time, so that each distinct cell is read once however often it recurs.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, repeat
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
        distinct, doubts = dict.fromkeys(cells), known.doubts
        self.has_gaps = "" in distinct
        self._distinct = list(filter(None, distinct))
        self._values = self._read()
        self._is_in_doubt = known.doubts > doubts

    def settled(self, *, agreed: bool) -> Sequence[Any]:
        """The value of each row, with the empty text where it has none."""
        if self._is_in_doubt or not agreed:
            self._values = self._read()
        if self._values == self._distinct:
            return self._cells
        values = dict(zip(self._distinct, self._values, strict=True)) | {"": ""}
        return list(map(values.__getitem__, self._cells))

    @property
    def is_faulty(self) -> bool:
        return any(issubclass(kind, Unreadable) for kind in set(map(type, self._values)))

    def _read(self) -> list[Any]:
        return [read_cell(self._form, cell, self._conventions) for cell in self._distinct]


def read_records(
    header: Header, rows: Sequence[Row], conventions: Conventions, source: str
) -> tuple[list[Record], str]:
    """The records, and a digest of their values that the order of the columns does not change.

    The rows must be as wide as the header. It settles the conventions.
    """
    groups = [
        (positions, list(_columns(header, variant, [rows[n][1] for n in positions], conventions)))
        for variant, positions in _by_variant(header, rows, conventions).items()
    ]
    agreed, digest = conventions.settle(), hashlib.sha256(header.kind.name.encode())
    given: dict[int, dict[str, Any]] = {}
    for positions, columns in groups:
        values = {column.name: column.settled(agreed=agreed) for column in columns}
        digest.update(_joined(repr(positions), values))
        cells = zip(*values.values(), strict=True)
        pairs: Iterator[Iterator[tuple[str, Any]]] = map(zip, repeat(tuple(values)), cells)
        if any(column.has_gaps for column in columns):
            pairs = map(compress, pairs, zip(*values.values(), strict=True))
        given.update(zip(positions, map(dict, pairs), strict=True))
    records = [Record(row[0], given[n]) for n, row in enumerate(rows)]
    if any(column.is_faulty for _, columns in groups for column in columns):
        undecided: dict[str, Problem] = {}
        records = [_judged(header, record, source, undecided) for record in records]
    return records, digest.hexdigest()


def _joined(rows: str, columns: Mapping[str, Sequence[Any]]) -> bytes:
    parts = [rows]
    for name in sorted(columns.keys() - {"type"}):
        try:
            parts += name, "\x1f".join(columns[name])
        except TypeError:  # It holds lists.
            parts += name, repr(columns[name])
    return "\x1e".join(parts).encode(errors="backslashreplace")


def _by_variant(
    header: Header, rows: Sequence[Row], conventions: Conventions
) -> dict[Any, list[int]]:
    """The positions of the rows that are read alike."""
    selector = header.kind.selector
    if not selector:
        return {None: list(range(len(rows)))} if rows else {}
    at = [heading.column for heading in header.headings].index(selector)
    cells = [cells[at] for _, cells in rows]
    form, known = header.kind.columns[selector], header.kind.variants
    variants = {cell: read_cell(form, cell, conventions) for cell in set(cells)}
    variants = {cell: variant if variant in known else None for cell, variant in variants.items()}
    groups = defaultdict(list)
    for position, cell in enumerate(cells):
        groups[variants[cell]].append(position)
    return groups


def _columns(
    header: Header, variant: Any, rows: Sequence[Sequence[Cell]], conventions: Conventions
) -> Iterator[_Column]:
    forms = {**header.kind.columns, **header.kind.variants.get(variant, {})}
    for (_, name, unit), cells in zip(header.headings, zip(*rows, strict=True), strict=True):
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
