"""The files of a pack that people read. Checking a pack makes them again, and compares.

So what they hold is fixed for a format of the pack, down to the byte.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from ledger.approval import APPROVAL, approver_in
from ledger.facts import VALUATIONS
from ledger.money import as_decimal
from ledger.records import Body, Header, canonical
from ledger.store.log import Log
from ledger.versions import VERSIONS
from reports.spreadsheets import csv_lines

Rows = Iterator[list[object]]
_FIGURES = (
    *("mtm", "cva", "fva", "mva", "ec", "kva", "kva_shareholders", "dva", "fda", "mda"),
    *("ccva", "cmva"),
)
_PROVENANCE = ("inputs", "seed", "paths", "method_version", "backend", "platform")


@dataclass(frozen=True)
class Period:
    """The records after one, up to another."""

    log: Log
    after: int
    last: Header

    def records(self) -> Iterator[tuple[Header, Body]]:
        return ((head, body) for head, body, _ in self.log.records(self.after, self.last.sequence))


def _money(period: Period) -> Callable[[int], Decimal]:
    currency = period.last.read_standing().currency
    return lambda units: as_decimal(units, currency)


def _records(period: Period) -> Rows:
    yield ["sequence", "date", "recorded_at", "posted_by", "approved_by", "hash"]
    for header, body in period.records():
        people = header.posted_by, approver_in(body.facts.get(APPROVAL))
        yield [header.sequence, header.date, header.recorded_at, *people, header.hash]


def _events(period: Period) -> Rows:
    yield ["sequence", "date", "id", "type", "posted_by", "file", "line", "content"]
    for header, body in period.records():
        for event in body.events:
            origin = header.posted_by, event.source, event.line
            yield [header.sequence, header.date, event.id, event.type, *origin, event.content]


def _valuations(period: Period) -> Rows:
    errors = (f"{name}_standard_error" for name in _FIGURES)
    yield ["sequence", "date", "cause", *_FIGURES, *errors, *_PROVENANCE]
    money = _money(period)
    for header, body in period.records():
        for cause, name in VALUATIONS.items():
            if name in body.facts:
                stored = json.loads(body.facts[name])
                kinds = stored["figures"], stored["standard_errors"]
                amounts = (money(kind.get(figure, 0)) for kind in kinds for figure in _FIGURES)
                yield [header.sequence, header.date, cause, *amounts, *map(stored.get, _PROVENANCE)]


def _entries(period: Period) -> Rows:
    yield ["sequence", "date", "entry", "event", "cause", "kind", "account", "debit", "credit"]
    money = _money(period)
    for header, body in period.records():
        for number, (cause, kind, event, postings) in enumerate(body.entries, start=1):
            entry = header.sequence, header.date, number, body.events[event].id, cause, kind
            for account, units in sorted(postings.items()):
                yield [*entry, account, money(max(units, 0)), money(max(-units, 0))]


def _balances(period: Period) -> Rows:
    yield ["account", "opening", "debits", "credits", "closing"]
    before = period.log.header(period.after)
    opening = Counter(period.log.balances(before) if before else {})
    debits: Counter[str] = Counter()
    credits: Counter[str] = Counter()
    for _, body in period.records():
        for entry in body.entries:
            for account, units in entry.postings.items():
                (debits if units > 0 else credits)[account] += abs(units)
    money = _money(period)
    for name, closing in sorted(period.log.balances(period.last).items()):
        yield [name, *map(money, (opening[name], debits[name], credits[name], closing))]


def _versions(period: Period) -> Rows:
    """Those in use at the start of the period, and each change after it."""
    yield ["recorded_with", "package", "version"]
    recorded = sorted(period.log.facts_named(VERSIONS, 0, period.last.sequence).items())
    earlier = [fact for fact in recorded if fact[0] <= period.after]
    last = canonical({})
    for sequence, text in recorded[max(len(earlier) - 1, 0) :]:
        if text != last:
            yield from ([sequence, *pair] for pair in json.loads(text).items())
        last = text


def tables(period: Period) -> dict[str, Iterator[bytes]]:
    makers = _records, _events, _valuations, _entries, _balances, _versions
    return {f"{make.__name__[1:]}.csv": csv_lines(make(period)) for make in makers}
