"""The answers of the ledger as plain data: what `--json` prints and the Python interface returns.

Amounts from the books are Decimals. Those of a valuation are estimates, and floats.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ledger.money import as_decimal, written
from ledger.records import CAUSES, Header
from ledger.standing import HEADLINE, Standing

if TYPE_CHECKING:
    from ledger.store.log import JournalEntry
    from ledger.valuing import Valued
    from ledger.verify import Verified
    from ledger.writer import Posted, Receipt

Document = dict[str, Any]
_QUOTES_NAMED = 4


def balances(header: Header, accounts: Mapping[str, int], as_of: dt.date | None) -> Document:
    standing = header.read_standing()
    notices = _flags(standing)
    if standing.oldest_quote:
        notices.insert(0, _carried_forward({standing.oldest_quote: standing.oldest_quote_days}))
    if as_of and as_of > header.date:
        notices.insert(0, f"Nothing is marked or accrued after {header.date}.")
    return {
        "bank": standing.bank,
        "currency": standing.currency,
        **_stamp(header),
        **_headline(standing),
        "sealed": standing.sealed,
        "accounts": _amounts(accounts, standing.currency),
        "notices": notices,
    }


def posted(result: "Posted") -> Document:
    last = max(result.receipts, key=lambda r: r.header.sequence).header.read_standing()
    is_new = not all(receipt.repeated for receipt in result.receipts)
    return {
        "currency": last.currency,
        "records": [_receipt(receipt) for receipt in result.receipts],
        "market_age_days": result.quote_ages,
        "notices": [*result.notices, *_ages(result.quote_ages), *(_flags(last) if is_new else ())],
    }


def _receipt(receipt: "Receipt") -> Document:
    from ledger.events.deals import DealEvent

    standing, deals = receipt.header.read_standing(), {}
    for event in receipt.events:
        if isinstance(event, DealEvent):
            price = receipt.prices[event.deal]
            cash = event.cash(price, standing.currency)
            outcome = {"ftp": price.ftp, "upfront": cash, "day_one": price.value + cash - price.ftp}
            deals[event.deal] = _amounts(price._asdict() | outcome, standing.currency)
    return {
        **_stamp(receipt.header),
        "repeated": receipt.repeated,
        "events": [{"id": event.id, "type": event.type} for event in receipt.events],
        "deals": deals,
        "wealth_moved": _wealth_moved(standing),
        **_headline(standing),
    }


def journal(head: Header, entries: Iterable["JournalEntry"]) -> Document:
    last, records = head.read_standing(), []
    for header, group in groupby(entries, lambda item: item.header):
        lines = [
            {
                "event": event_id,
                "type": event_type,
                "cause": entry.cause,
                "kind": entry.kind,
                "postings": _amounts(entry.postings, last.currency),
            }
            for _, event_id, event_type, entry in group
        ]
        moved = _wealth_moved(header.read_standing())
        records.append({**_stamp(header), "wealth_moved": moved, "entries": lines})
    return {"currency": last.currency, "records": records, "notices": _flags(last)}


def verified(result: "Verified") -> Document:
    return {
        "sequence": result.head.sequence,
        "hash": result.head.hash,
        "events": result.events,
        "entries": result.entries,
        "recomputed": result.recomputed,
        "notices": result.notices,
    }


def valued(result: "Valued") -> Document:
    from engine.results import FIGURES

    portfolio, valuation = result.portfolio, result.valuation
    return {
        "bank": portfolio.bank,
        "currency": portfolio.currency,
        "date": portfolio.date.isoformat(),
        **{name: getattr(valuation, name) for name in FIGURES},
        "standard_errors": dict(valuation.standard_errors),
        "netting_sets": {name: dict(vars(own)) for name, own in valuation.netting_sets.items()},
        "profiles": {name: list(profile) for name, profile in valuation.profiles.items()},
        **{n: getattr(valuation, n) for n in ("paths", "seed", "backend", "method_version")},
        "market_age_days": result.quote_ages,
        "notices": [*result.notices, *_ages(result.quote_ages)],
    }


def _stamp(header: Header) -> Document:
    return {
        "sequence": header.sequence,
        "date": header.date.isoformat(),
        "recorded_at": header.recorded_at,
        "posted_by": header.posted_by,
        "hash": header.hash,
    }


def _amounts(units: Mapping[str, int], currency: str) -> dict[str, Decimal]:
    return {name: as_decimal(amount, currency) for name, amount in units.items()}


def _headline(standing: Standing) -> dict[str, Decimal]:
    return _amounts({name: getattr(standing, name) for name in HEADLINE}, standing.currency)


def _wealth_moved(standing: Standing) -> Document:
    sides = ("shareholders", "creditors")
    return {
        cause: _amounts(dict(zip(sides, standing.moved[cause], strict=True)), standing.currency)
        for cause in CAUSES
        if cause in standing.moved
    }


def _flags(standing: Standing) -> list[str]:
    flags, currency = [], standing.currency
    if standing.overridden:
        excess = written(standing.overridden, currency)
        flags.append(f"Dividends of {excess} were paid above the limit.")
    if standing.sealed:
        flags.append("The bank has defaulted, and the book is sealed.")
    elif standing.uc < 0:
        flags.append(f"CET1 is {written(-standing.uc, currency)} short of the capital at risk.")
    return flags


def _ages(ages: Mapping[str, int]) -> list[str]:
    return [_carried_forward(ages)] if ages else []


def _carried_forward(ages: Mapping[str, int]) -> str:
    named = [f"{name} ({days} day{'s' * (days != 1)})" for name, days in ages.items()]
    more = f" and {len(named) - _QUOTES_NAMED} more" if len(named) > _QUOTES_NAMED else ""
    return f"Oldest market data carried forward: {', '.join(named[:_QUOTES_NAMED])}{more}."
