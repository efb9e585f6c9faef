"""The closes that a log holds."""

from ledger.records import Header
from ledger.store.log import Log


def closes(log: Log, after: int = 0) -> list[Header]:
    """The records after which a date's entries are final. The bank's default is the last."""
    return log.headers_holding(("day_closed", "bank_defaulted"), after)
