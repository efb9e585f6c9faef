"""Rows of single quotes, gathered into market_observed events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from api.files.tables.base import Record
from engine.errors import Problem
from ledger.events.market_observed import MarketObserved
from ledger.submission import Submission

_STAMP = ("date", "effective_date", "id")


@dataclass
class _Observation:
    line: int
    fields: dict[str, Any]
    lines: dict[str, int] = field(default_factory=dict)


class Observations:
    """One event for each date, and for each effective date or id within it."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._events: dict[tuple[str, ...], _Observation] = {}
        self._spoilt: set[tuple[str, ...]] = set()

    def add(self, record: Record, path: tuple[str, ...]) -> Iterator[Problem]:
        line, values = record.line, record.values
        stamp = {name: values[name] for name in _STAMP if name in values}
        event = self._events.setdefault(
            tuple(values.get(name, "") for name in _STAMP),
            _Observation(line, stamp | {"type": MarketObserved.type}),
        )
        holder = event.fields
        for step in path[:-1]:
            holder = holder.setdefault(step, {})
        for length in range(2, len(path) + 1):
            first = event.lines.setdefault(".".join(path[:length]), line)
        if holder.setdefault(path[-1], values["value"]) != values["value"]:
            cause = f"Line {first} gives the same quote another value."
            yield Problem(field="value", cause=cause, remedy="Keep one of them.")

    def spoil(self, section: str, name: str) -> None:
        """Leave out a name that has a bad row, lest its other rows be blamed for the gap."""
        self._spoilt.add((section, name))

    def submissions(self) -> Iterator[Submission]:
        for _, event in sorted(self._events.items(), key=lambda item: (item[0][0], item[1].line)):
            for section, name in self._spoilt:
                event.fields.get(section, {}).pop(name, None)
            yield Submission(event.fields, self._source, event.line, lines=event.lines)


def missing(values: Mapping[str, Any], *columns: str) -> list[Problem]:
    absent = (column for column in columns if column not in values)
    return [Problem(field=column, cause="It is missing.", remedy="Add it.") for column in absent]
