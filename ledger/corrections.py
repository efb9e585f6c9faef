"""The events that amend history: reversals, late events and manual adjustments."""

from typing import TYPE_CHECKING, NamedTuple

from ledger.records import Header, StoredEvent, canonical, damaged
from ledger.store.log import Log

if TYPE_CHECKING:
    from ledger.events.base import Event

_WITH_A_REASON = ("event_reversed", "accounts_adjusted")
_DATED_BACK = canonical("effective_date")


class Correction(NamedTuple):
    header: Header
    event: "Event"


def corrections(log: Log, after: int, through: int) -> list[Correction]:
    """Those in a stretch of the log, in order."""
    found = []
    for sequence, stored in log.events_between(after, through):
        if not (candidates := list(filter(_may_correct, stored))):
            continue
        from ledger.events import read_event  # It loads the engine, which most journals can spare.

        header = log.header(sequence)
        if header is None:
            raise damaged(sequence, "it is missing")
        try:
            events = [read_event(candidate) for candidate in candidates]
        except (ValueError, LookupError):
            raise damaged(sequence, "its events cannot be read") from None
        found += [Correction(header, e) for e in events if e.is_late or e.type in _WITH_A_REASON]
    return found


def _may_correct(stored: StoredEvent) -> bool:
    """Judged from its text, since parsing every event would cost far more."""
    return stored.type in _WITH_A_REASON or _DATED_BACK in stored.content
