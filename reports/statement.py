"""An account's entries with its balance after each, newest first, a page at a time."""

from collections.abc import Mapping
from itertools import groupby

from ledger.corrections import corrections
from ledger.history import History
from ledger.money import as_decimal
from ledger.restating.view import Restated
from ledger.store.browsing import posting_to
from ledger.store.log import JournalEntry, Log
from reports.corrections import described, labelled
from reports.documents import Document, notices_at, stamp


def statement(log: Log, history: History, account: str, skip: int, most: int) -> Document:
    """`skip` and `most` count records. An account stands for itself and those below it."""

    def net(amounts: Mapping[str, int]) -> int:
        stem = f"{account.removesuffix(':')}:"
        return sum(units for name, units in amounts.items() if f"{name}:".startswith(stem))

    currency, closing = history.closing.currency, net(history.balances)
    if isinstance(history, Restated):
        records = _by_record(history.journal(account=account, event=None))
        balance = closing - sum(net(e.entry.postings) for own in records[:skip] for e in own)
        shown, more = records[skip : skip + most], len(records) > skip + most
        amending = history.corrections
    else:
        found = posting_to(log, account, history.header.sequence, skip, most + 1)
        page, more = found[:most] or [history.header.sequence + 1], len(found) > most
        after, through = page[-1] - 1, min(page[0], history.header.sequence)
        shown = _by_record(
            log.journal(through, since=None, account=account, event=None, after=after)
        )
        balance = net(log.balances(shown[0][0].header)) if shown else 0
        amending = corrections(log, after, history.header.sequence)
    undone = {described(correction)["reverses"] for correction in amending}
    lines = []
    for header, event, event_type, entry in (item for own in shown for item in own):
        units = net(entry.postings)
        lines.append(
            {
                "date": header.date.isoformat(),
                "event": event,
                "type": event_type,
                "cause": entry.cause,
                "kind": entry.kind,
                "reversed": event in undone and entry.cause == "event",
                "amount": as_decimal(units, currency),
                "balance": as_decimal(balance, currency),
            }
        )
        balance -= units
    document = {
        "account": account,
        "currency": currency,
        **stamp(history.header),
        "balance": as_decimal(closing, currency),
        "lines": lines,
        "more": more,
        "brought_forward": as_decimal(balance, currency),
        "notices": notices_at(history.header, history.as_of),
    }
    return labelled(document, history)


def _by_record(entries: list[JournalEntry]) -> list[list[JournalEntry]]:
    return [list(own) for _, own in groupby(reversed(entries), lambda item: item.header)]
