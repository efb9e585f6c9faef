"""The journal of closed days for the bank's general ledger: a balanced batch for each date.

Only the log and the account map go into it, so the same period always gives the same bytes.
"""

import datetime as dt
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from engine.errors import Problem, refuse_any
from ledger import accounts
from ledger.closing.closes import closes
from ledger.money import as_decimal
from ledger.period import period_of
from ledger.records import damaged
from ledger.store.log import JournalEntry, Log
from ledger.store.reader import refused
from reports.documents import Document
from reports.spreadsheets import csv_lines

COLUMNS = (
    *("row", "batch", "date", "line", "account", "debit", "credit", "currency"),
    *("ledger_account", "record", "event", "type", "cause", "kind"),
    *("lines", "total_debit", "total_credit", "hash"),
)
"""Control totals have columns of their own, so that a sum of `debit` counts nothing twice."""
_CHART = [name for key, name in vars(accounts).items() if key.isupper()]
_FAMILIES = tuple(
    name
    for name in _CHART
    if name.endswith(":") and not any(other != name and other.startswith(name) for other in _CHART)
)
"""Those whose members are named by users."""


class Export(NamedTuple):
    content: bytes
    controls: Document


def is_in_chart(name: str) -> bool:
    """Whether it is an account, or stands above some."""
    return name.startswith(_FAMILIES) or any(f"{a}:".startswith(f"{name}:") for a in _CHART)


def general_ledger(
    log: Log,
    account_map: Mapping[str, str],
    *,
    since: dt.date | None = None,
    as_of: dt.date | None = None,
) -> Export:
    """By default it ends at the last close, and begins after the close before its end."""
    closed = [header.date for header in closes(log)]
    if not closed or (as_of and as_of > closed[-1]):
        cause = f"{as_of} is not closed" if closed else "No day is closed"
        remedy = f"Close it first, or give {closed[-1]} or earlier." if closed else "Close one."
        raise refused("--as-of", f"{cause}, and an open day's entries may still change.", remedy)
    end = as_of or closed[-1]
    _, last = period_of(log, since, end)
    earlier = [day + dt.timedelta(days=1) for day in closed if day < end]
    start = since or (earlier[-1] if earlier else log.header_at(None, 1).date)
    entries = log.journal(last.sequence, since=start, account=None, event=None)
    codes, currency = _codes(entries, account_map), last.read_standing().currency

    rows: list[Document] = []
    batches, all_lines, all_units = [], 0, 0
    for day, group in groupby(entries, lambda entry: entry.header.date):
        members = list(group)
        amounts = [units for entry in members for units in entry.entry.postings.values() if units]
        debits = sum(units for units in amounts if units > 0)
        name = {"batch": f"XVA-{day:%Y%m%d}", "date": day.isoformat()}
        rows += (line | name for line in _lines(members, codes, currency))
        batches.append(name | _controls(len(amounts), debits, currency))
        rows.append(batches[-1] | {"row": "batch", "hash": log.header_at(day, None).hash})
        all_lines, all_units = all_lines + len(amounts), all_units + debits
    totals = _controls(all_lines, all_units, currency)
    rows.append(totals | {"row": "total", "date": end.isoformat(), "hash": last.hash})
    content = b"".join(csv_lines([COLUMNS, *([row.get(c) for c in COLUMNS] for row in rows)]))
    period = {"since": start.isoformat(), "as_of": end.isoformat(), "batches": batches}
    return Export(content, period | totals | {"sha256": hashlib.sha256(content).hexdigest()})


def _controls(lines: int, units: int, currency: str) -> Document:
    """Each entry has been found to balance, so the two totals are one."""
    total = as_decimal(units, currency)
    return {"currency": currency, "lines": lines, "total_debit": total, "total_credit": total}


def _lines(
    entries: Sequence[JournalEntry], codes: Mapping[str, str], currency: str
) -> Iterator[Document]:
    number = 0
    for header, event_id, event_type, entry in entries:
        if sum(entry.postings.values()):
            raise damaged(header.sequence, "an entry does not balance")
        # Databases sort text in different ways, and the bytes must not depend on that.
        for account, units in sorted(entry.postings.items()):
            if units:
                number += 1
                yield {
                    "row": "line",
                    "line": number,
                    "account": codes[account],
                    "debit" if units > 0 else "credit": as_decimal(abs(units), currency),
                    "currency": currency,
                    "ledger_account": account,
                    "record": header.sequence,
                    "event": event_id,
                    "type": event_type,
                    "cause": entry.cause,
                    "kind": entry.kind,
                }


def _codes(entries: Sequence[JournalEntry], account_map: Mapping[str, str]) -> dict[str, str]:
    """An account takes the code of the nearest name at or above it. No map keeps our names."""
    codes, problems = {}, []
    for account in sorted({account for entry in entries for account in entry.entry.postings}):
        name = account
        while account_map and name and name not in account_map:
            name = name.rpartition(":")[0]
        codes[account] = account_map.get(name, account)
        if not name:
            cause = f"The account map has no code for {account}."
            remedy = "Add it, or a name above it, under [accounts] in the close's settings."
            problems.append(Problem(field="accounts", cause=cause, remedy=remedy))
    refuse_any(problems)
    return codes
