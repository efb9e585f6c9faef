"""One record in full: its events, its valuations with their inputs, and its entries."""

import json
from collections.abc import Iterator
from dataclasses import replace

from engine.clearing.terms import client_account
from engine.errors import Problem
from ledger.access import Unknown
from ledger.approval import APPROVAL, approver_in
from ledger.corrections import corrections
from ledger.facts import PRICES, ROLL, VALUATIONS, Marks, Roll, read_prices
from ledger.history import marks_at, state_at
from ledger.money import as_decimal
from ledger.records import Body, Header, damaged
from ledger.store.browsing import last_valued
from ledger.store.log import JournalEntry, Log
from reports.documents import Document, amounts, errors, journal, priced, stamp
from reports.evidence.inputs import spelled_out, valued_in
from reports.waterfalls import waterfall_of

_PROVENANCE = ("inputs", "paths", "seed", "method_version", "backend", "platform")


def record(log: Log, sequence: int) -> Document:
    """Its `valuations` are empty where it changed no input, and that of `valued_in` stands."""
    header, body = _read(log, sequence)
    head, currency = log.header_at(None, None), header.read_standing().currency
    owned = (JournalEntry(header, *body.events[e.event][:2], e) for e in body.entries)
    listed = journal(header, owned, corrections(log, sequence - 1, head.sequence), {})["records"]
    posted = listed[0] if listed else {"corrections": [], "wealth_moved": {}, "entries": []}
    try:
        events = [
            {"id": e.id, "type": e.type, "file": e.source, "line": e.line}
            | {"content": json.loads(e.content)}
            for e in body.events
        ]
        prices = read_prices(body.facts.get(PRICES, "{}"))
        roll = Roll.read(body.facts[ROLL]) if ROLL in body.facts else None
        valuations = list(_valuations(log, sequence, body, currency))
    except (ValueError, LookupError, TypeError):
        raise damaged(sequence, "its events or facts cannot be read") from None
    return {
        "currency": currency,
        **posted,
        **stamp(header),
        "approved_by": approver_in(body.facts.get(APPROVAL)),
        "events": events,
        "deals": {deal: priced(price, currency) for deal, price in prices.items()},
        "settlements": [
            {"deal": deal, "date": day, "flow_currency": own, "amount": as_decimal(units, currency)}
            for deal, day, own, units in (roll.settlements if roll else ())
        ],
        "exercises": [{"deal": x.deal, "date": x.date} for x in (roll.exercises if roll else ())],
        "waterfall": waterfall_of(body.entries, currency),
        "valuations": valuations,
        "valued_in": last_valued(log, sequence),
    }


def sequence_of(log: Log, event: str) -> int:
    for sequence in log.events_with_ids([event]):
        return sequence
    raise _unknown(f"No event has the id {event}.", "Copy it from the journal.")


def inputs(log: Log, sequence: int, cause: str, netting_set: str | None = None) -> Document:
    """What a valuation was given, made again from the log. Only one set's deals are spelled out."""
    header, body = _read(log, sequence)
    seen = {str(c): p for c, p in valued_in(log, state_at(log, sequence - 1), sequence, body)}
    if cause not in seen:
        fault = f"Record {sequence} has no valuation with the cause {cause}."
        raise _unknown(fault, "Choose one of those that the record lists.")
    portfolio = seen[cause]
    if netting_set is not None and netting_set not in portfolio.netting_sets:
        fault = f"The netting set {netting_set} was not in this valuation."
        raise _unknown(fault, "Choose one of those that it lists.")
    sets = sorted(portfolio.netting_sets.items())
    brief = {name: own if name == netting_set else replace(own, deals={}) for name, own in sets}
    return {
        "sequence": header.sequence,
        "cause": cause,
        **spelled_out(replace(portfolio, netting_sets=brief)),
        "deal_counts": {name: len(own.deals) for name, own in sets},
        "inputs": portfolio.digest,
        "recorded_inputs": dict(_marks(log, sequence, body))[cause].inputs,
    }


def live_netting_sets(log: Log) -> list[str]:
    """Those that can take a deal now."""
    sets = state_at(log, log.header_at(None, None).sequence).portfolio().netting_sets
    mirrors = {client_account(name) for name, own in sets.items() if own.faces_ccp}
    return sorted(name for name in sets.keys() - mirrors if sets[name].defaulted_on is None)


def _unknown(cause: str, remedy: str) -> Unknown:
    return Unknown(Problem(cause=cause, remedy=remedy))


def _read(log: Log, sequence: int) -> tuple[Header, Body]:
    last = log.header_at(None, None).sequence
    if not 1 <= sequence <= last:
        raise _unknown(f"There is no record {sequence}.", f"Give one from 1 to {last}.")
    for header, body, _ in log.records(sequence - 1, sequence):
        return header, body
    raise damaged(sequence, "it is missing")


def _marks(log: Log, sequence: int, body: Body) -> Iterator[tuple[str, Marks]]:
    last = marks_at(log, sequence - 1) if sequence > 1 else None
    for cause, name in VALUATIONS.items():
        if name in body.facts:
            yield cause, (last := Marks.read(body.facts[name], last))


def _valuations(log: Log, sequence: int, body: Body, currency: str) -> Iterator[Document]:
    before = marks_at(log, sequence - 1).figures if sequence > 1 else {}
    for cause, marks in _marks(log, sequence, body):
        changes = {name: units - before.get(name, 0) for name, units in marks.figures.items()}
        by_set = {figure: marks.netting_sets[figure] for figure in ("mtm", "cva", "mva")}
        yield {
            "cause": cause,
            "figures": amounts(marks.figures, currency),
            "changes": amounts(changes, currency),
            "standard_errors": errors(marks.standard_errors, currency),
            "netting_sets": {
                name: amounts({figure: by_set[figure].get(name, 0) for figure in by_set}, currency)
                for name in sorted({name for own in by_set.values() for name in own})
            },
            **{name: getattr(marks, name) for name in _PROVENANCE},
        }
        before = marks.figures
