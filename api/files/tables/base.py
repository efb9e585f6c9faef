"""What every kind of table has: its columns, and a way from its rows to events."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel

from api.files.cells import key
from api.files.forms import ChoiceForm, Form, alternatives, field_types, form_of, is_model
from api.files.source import Holding
from engine.errors import Problem
from ledger.events.base import Event
from ledger.submission import Submission

Columns = Mapping[str, Form]


class Record(NamedTuple):
    """A row that has been read. An empty cell, and one at fault, is left out of `values`."""

    line: int
    values: dict[str, Any]
    faults: Sequence[Problem] = ()


class TableKind(ABC):
    name: ClassVar[str]
    event: ClassVar[type[Event] | None]
    """None if its rows are not posted."""
    holding: ClassVar[Holding] = "event"
    required: ClassVar[tuple[str, ...]]
    aliases: ClassVar[Mapping[str, str]] = {}
    """Other headings that people give to columns."""
    selector: ClassVar[str | None] = None
    """The column whose value decides how the rest of a row is read."""
    notes: ClassVar[Mapping[str, str]] = {}
    """For its template, on columns that mean something else in other tables."""
    examples: ClassVar[tuple[Mapping[str, str], ...]]

    @cached_property
    def variants(self) -> Mapping[str, Columns]:
        """For each value of the selector, the columns that depend on it."""
        return {}

    @abstractmethod
    def own_columns(self) -> Columns:
        """Those that every row may have, in the order of the template."""

    def submissions(
        self, records: Iterable[Record], source: str, table: int | None
    ) -> Iterator[Submission]:
        """`table` marks those that are to be valued as a block. By default a row is one."""
        for record in records:
            yield from self.faulty(record, source)
            if not record.faults:
                yield Submission(record.values, source, record.line)

    def field_name(self, column: str) -> str:
        """As refusals name it."""
        return column

    @cached_property
    def columns(self) -> Columns:
        columns = dict(self.own_columns())
        for variant in self.variants.values():
            for name, form in variant.items():
                known = columns.setdefault(name, form)
                if isinstance(known, ChoiceForm) and isinstance(form, ChoiceForm):
                    columns[name] = ChoiceForm(tuple(dict.fromkeys(known.choices + form.choices)))
        if not self.event:
            return columns
        common = columns_of(Event)
        rare = {name: common[name] for name in ("effective_date", "id")}
        return columns | rare | {"type": ChoiceForm((self.event.type,))}

    @cached_property
    def headings(self) -> Mapping[str, str]:
        """Each column, by the key of each heading that it may have."""
        aliases = {"business_date": "date", **self.aliases}
        return {key(h): name for h, name in (aliases | {c: c for c in self.columns}).items()}

    def faulty(self, record: Record, source: str) -> Iterator[Submission]:
        """With its date, if that could be read, by which the inbox tells the day that it blocks."""
        fields = {"type": self.event.type} if self.event else {}
        fields |= {n: v for n, v in record.values.items() if n == "date"}
        return (Submission(fields, source, record.line, fault=fault) for fault in record.faults)


def columns_of(model: type[BaseModel], *leaving: str) -> dict[str, Form]:
    """A column for each field. Those of a group within it are named as in pay.currency."""
    columns: dict[str, Form] = {}
    for name, annotation in field_types(model).items():
        if name not in leaving:
            groups = [bare for bare, _ in alternatives(annotation) if is_model(bare)]
            for group in reversed(groups):
                columns |= {f"{name}.{inner}": form for inner, form in columns_of(group).items()}
            if not groups:
                columns[name] = form_of(annotation)
    return columns
