"""Who bore a loss at a clearing service."""

from collections.abc import Iterable, Mapping
from decimal import Decimal

from ledger import accounts
from ledger.losses import STEPS
from ledger.records import Entry
from reports.documents import Document, amounts

LAYERS = {
    "margin": "Defaulters' initial margin",
    "contribution": "Defaulters' contributions to the fund",
    "equity": "The CCP's equity",
    "survivors": "The other survivors",
    "bank": "The bank",
}


def waterfall_of(entries: Iterable[Entry], currency: str) -> Document | None:
    """Of one record, from its memo entries. A reversal has it with the signs turned."""
    paid = {
        account.rpartition(":")[2]: units
        for entry in entries
        for account, units in entry.postings.items()
        if account.startswith(accounts.WATERFALL)
    }
    return layers(paid, currency) if paid else None


def layers(paid: Mapping[str, int], currency: str) -> dict[str, Decimal]:
    return amounts({step: paid.get(step, 0) for step in STEPS}, currency)
