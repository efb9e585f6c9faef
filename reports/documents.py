"""The answers of the ledger as plain data: what `--json` prints and the Python interface returns.

Amounts from the books are Decimals. Estimates and all standard errors are floats.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ledger import accounts
from ledger.money import as_decimal, written
from ledger.records import CAUSES, Entry, Header
from ledger.standing import HEADLINE, Standing
from reports.corrections import described

if TYPE_CHECKING:
    from ledger.corrections import Correction
    from ledger.drafting import Receipt
    from ledger.events.deals import DealEvent
    from ledger.facts import Price
    from ledger.store.log import JournalEntry
    from ledger.writer import Posted

Document = dict[str, Any]
SIDES = ("shareholders", "creditors")
CLEARED = ("ccva", "cmva")
"""The parts of CVA and MVA that are due to clearing."""
_QUOTES_NAMED = 4

BALANCE_SHEET = {
    "assets": {
        "cash": ("Cash", accounts.CASH),
        "derivatives": ("Derivatives, at clean value", accounts.DERIVATIVES),
        "closeout": ("Claims in close-out", accounts.CLOSEOUT),
        "im_posted": ("Initial margin posted", accounts.IM_POSTED),
        "default_fund": ("Contributions to default funds", accounts.DEFAULT_FUND),
        "cl": ("Contra-liabilities (CL)", accounts.CONTRA_LIABILITIES),
    },
    "liabilities": {
        "uncleared_cva": ("Reserve capital: uncleared CVA", accounts.RC_CVA),
        "ccva": ("Reserve capital: cleared CVA", accounts.RC_CCVA),
        "fva": ("Reserve capital: FVA", accounts.RC_FVA),
        "uncleared_mva": ("Reserve capital: uncleared MVA", accounts.RC_MVA),
        "cmva": ("Reserve capital: cleared MVA", accounts.RC_CMVA),
        "vm": ("Variation margin, held less paid", accounts.VM),
        "borrowing": ("Borrowing", accounts.BORROWING),
        "unpaid": ("Debts unpaid at default", accounts.UNPAID),
    },
    "equity": {
        "paid_in": ("Paid-in capital", accounts.PAID_IN),
        "rm": ("Risk margin (RM)", accounts.RM),
        "retained": ("Retained earnings", accounts.RETAINED),
        "own_credit": ("Own credit", accounts.OWN_CREDIT),
        "creditors": ("Passed to creditors", accounts.CREDITORS),
    },
}
"""By side and key: a line's name, and the accounts that it sums."""


def balances(header: Header, held: Mapping[str, int], as_of: dt.date | None) -> Document:
    standing = header.read_standing()
    return {
        "bank": standing.bank,
        "currency": standing.currency,
        **stamp(header),
        **_headline(standing),
        "sealed": standing.sealed,
        "restated": False,
        "accounts": amounts(held, standing.currency),
        "notices": notices_at(header, as_of),
    }


def balance_sheet(held: Mapping[str, Decimal]) -> Document:
    """Each line in its natural sign, and each side's total."""
    zero = sum(held.values(), Decimal())  # Accounts sum to nothing, in the currency's decimals.

    def total(prefix: str) -> Decimal:
        return sum((amount for name, amount in held.items() if name.startswith(prefix)), zero)

    sheet: Document = {}
    for side, lines in BALANCE_SHEET.items():
        sums = {key: total(prefix) for key, (_, prefix) in lines.items()}
        sums["total"] = sum(sums.values(), zero)
        sheet[side] = {key: net if side == "assets" else -net for key, net in sums.items()}
    return sheet | {"im_received": total(accounts.IM_RECEIVED)}


def notices_at(header: Header, as_of: dt.date | None) -> list[str]:
    standing = header.read_standing()
    notices = flags(standing)
    if standing.oldest_quote:
        oldest = _aged(standing.oldest_quote, standing.oldest_quote_days)
        notices.insert(0, f"Market data is carried forward, and none is older than {oldest}.")
    if as_of and as_of > header.date:
        notices.insert(0, f"Nothing is marked or accrued after {header.date}.")
    return notices


def posted(result: "Posted") -> Document:
    last = max(result.receipts, key=lambda r: r.header.sequence).header.read_standing()
    is_new = not all(receipt.repeated for receipt in result.receipts)
    return {
        "currency": last.currency,
        "dry_run": False,
        "records": [_receipt(receipt) for receipt in result.receipts],
        "market_age_days": result.quote_ages,
        "notices": [
            *result.notices,
            *stale_quotes(result.quote_ages),
            *(flags(last) if is_new else ()),
        ],
    }


def previewed(result: "Posted", entries: Mapping[int, Sequence[Entry]]) -> Document:
    """As `posted`, but a new record has its entries, and as yet no time or hash."""
    document: Document = posted(result) | {"dry_run": True}
    for record in document["records"]:
        events, currency = record["events"], document["currency"]
        record["entries"] = [
            _entry(events[entry.event]["id"], events[entry.event]["type"], entry, currency)
            for entry in entries.get(record["sequence"], ())
        ]
        if not record["repeated"]:
            record |= {"recorded_at": None, "hash": None}
    return document


def _entry(event_id: str, event_type: str, entry: Entry, currency: str) -> Document:
    return {
        "event": event_id,
        "type": event_type,
        "cause": entry.cause,
        "kind": entry.kind,
        "postings": amounts(entry.postings, currency),
    }


def _receipt(receipt: "Receipt") -> Document:
    from ledger.events.deals import DealEvent

    standing, deals = receipt.header.read_standing(), {}
    for event in receipt.events:
        if isinstance(event, DealEvent):
            deals[event.deal] = charged(event, receipt.prices[event.deal], standing.currency)
    return {
        **stamp(receipt.header),
        "repeated": receipt.repeated,
        "events": [{"id": event.id, "type": event.type} for event in receipt.events],
        "deals": deals,
        "wealth_moved": _wealth_moved(standing),
        **_headline(standing),
    }


def charged(event: "DealEvent", price: "Price", currency: str) -> dict[str, Decimal]:
    paid = {"upfront": event.cash(price, currency), "day_one": event.day_one(price, currency)}
    return priced(price, currency) | amounts(paid, currency)


def priced(price: "Price", currency: str) -> dict[str, Decimal]:
    costs = {key: getattr(price, key) for key in ("cva", "fva", "mva", "kva", "ftp")}
    return amounts({"mtm": price.value} | costs, currency)


def journal(
    head: Header,
    entries: Iterable["JournalEntry"],
    corrections: Iterable["Correction"],
    approvers: Mapping[int, str | None],
) -> Document:
    last, records = head.read_standing(), []
    concerning = defaultdict(list)
    for correction in map(described, corrections):
        for event_id in filter(None, (correction["event"], correction["reverses"])):
            concerning[event_id].append(correction)
    for header, group in groupby(entries, lambda item: item.header):
        lines = [
            _entry(event_id, event_type, entry, last.currency)
            for _, event_id, event_type, entry in group
        ]
        moved = _wealth_moved(header.read_standing())
        shown = dict.fromkeys(line["event"] for line in lines)
        own = [correction for event_id in shown for correction in concerning.get(event_id, ())]
        records.append(
            {
                **stamp(header),
                "approved_by": approvers.get(header.sequence),
                "corrections": own,
                "wealth_moved": moved,
                "entries": lines,
            }
        )
    return {
        "currency": last.currency,
        "restated": False,
        "records": records,
        "notices": flags(last),
    }


def stamp(header: Header) -> Document:
    return {
        "sequence": header.sequence,
        "date": header.date.isoformat(),
        "recorded_at": header.recorded_at,
        "posted_by": header.posted_by,
        "hash": header.hash,
    }


def amounts(units: Mapping[str, int], currency: str) -> dict[str, Decimal]:
    return {name: as_decimal(amount, currency) for name, amount in units.items()}


def errors(units: Mapping[str, int], currency: str) -> dict[str, float]:
    """Standard errors that were stored or worked out in minor units."""
    return {name: float(error) for name, error in amounts(units, currency).items()}


def _headline(standing: Standing) -> dict[str, Decimal]:
    return amounts({name: getattr(standing, name) for name in HEADLINE}, standing.currency)


def _wealth_moved(standing: Standing) -> Document:
    return {
        cause: amounts(dict(zip(SIDES, standing.moved[cause], strict=True)), standing.currency)
        for cause in CAUSES
        if cause in standing.moved
    }


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def event_name(cause: str, event_type: str, deals: Sequence[str]) -> str:
    """What moved a record's figures, in a few words."""
    if cause != "event":
        return "(time passes)" if cause == "time" else "(new method)"
    return f"{event_type} x {len(deals):,}" if len(deals) > 1 else " ".join([event_type, *deals])


def override_flag(excess: Decimal, currency: str) -> str:
    return f"Dividends of {excess:,f} {currency} were paid above the limit."


def flags(standing: Standing) -> list[str]:
    raised, currency = [], standing.currency
    if standing.overridden:
        raised.append(override_flag(as_decimal(standing.overridden, currency), currency))
    if standing.sealed:
        raised.append("The bank has defaulted, and the book is sealed.")
    elif standing.uc < 0:
        raised.append(f"CET1 is {written(-standing.uc, currency)} short of the capital at risk.")
    return raised


def stale_quotes(ages: Mapping[str, int]) -> list[str]:
    if not ages:
        return []
    named = [_aged(name, days) for name, days in ages.items()]
    more = f" and {len(named) - _QUOTES_NAMED} more" if len(named) > _QUOTES_NAMED else ""
    return [f"Oldest market data carried forward: {', '.join(named[:_QUOTES_NAMED])}{more}."]


def _aged(quote: str, days: int) -> str:
    return f"{quote} ({counted(days, 'day')})"
