"""From events to the records that would be stored. Nothing here is committed."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from engine.errors import Refusal
from ledger.books import Books
from ledger.events import content_of
from ledger.events.base import Event
from ledger.facts import PRICES, Price, read_prices
from ledger.intake import Block, located
from ledger.past import Past
from ledger.posting import post_record
from ledger.pricing import Pricer
from ledger.records import FORMAT, Body, Header, StoredEvent, canonical, chain_hash, timestamp
from ledger.state import BookState


class Receipt(NamedTuple):
    header: Header
    events: Sequence[Event]
    prices: Mapping[str, Price]
    repeated: bool
    """Whether these events had been recorded by an earlier call."""


class Draft(NamedTuple):
    events: list[Event]
    standing: str
    body: Body
    running: dict[str, int]

    def with_facts(self, facts: Mapping[str, str]) -> "Draft":
        return self._replace(body=replace(self.body, facts={**self.body.facts, **facts}))


def draft_record(state: BookState, books: Books, past: Past, block: Block, pricer: Pricer) -> Draft:
    """Move the state, the books and the past on by one block, and return its record."""
    events = [placed.event.recall(past) for placed in block]
    try:
        entries = post_record(state, books, events, pricer)
    except Refusal as refused:
        raise located(refused, block[::-1]) from None
    pricer.attest(events[0])
    past.add(events, pricer.facts, entries, books.standing())
    stored = [
        StoredEvent(e.id, e.type, content_of(e), source, line) for e, source, line, *_ in block
    ]
    body = Body(events=stored, facts=pricer.facts, entries=entries)
    return Draft(events, canonical(vars(books.standing())), body, books.touched())


def receipts_of(last: Header | None, drafts: list[Draft], posted_by: str) -> list[Receipt]:
    """Number, stamp and chain the drafts, as the records that follow `last`."""
    # A clock that steps back must not put a later record before an earlier one.
    now = max(timestamp(dt.datetime.now(dt.UTC)), last.recorded_at if last else "")
    receipts = []
    for draft in drafts:
        header = Header(
            sequence=last.sequence + 1 if last else 1,
            format=FORMAT,
            date=draft.events[0].date,
            recorded_at=now,
            posted_by=posted_by,
            standing=draft.standing,
            hash="",
        )
        last = replace(header, hash=chain_hash(last.hash if last else "", header, draft.body))
        prices = read_prices(draft.body.facts.get(PRICES, canonical({})))
        receipts.append(Receipt(last, draft.events, prices, repeated=False))
    return receipts
