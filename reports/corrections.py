"""How reversals, late events and adjustments are shown, and how a restated view is labelled."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ledger.corrections import Correction
    from ledger.history import History

Document = dict[str, Any]


def described(correction: "Correction") -> Document:
    from ledger.events.event_reversed import EventReversed

    header, event = correction
    return {
        "event": event.id,
        "type": event.type,
        "sequence": header.sequence,
        "date": header.date.isoformat(),
        "posted_by": header.posted_by,
        "effective_date": event.effective.isoformat() if event.is_late else None,
        "reverses": event.event if isinstance(event, EventReversed) else None,
        "reason": getattr(event, "reason", None),
    }


def labelled(document: Document, history: "History") -> Document:
    """The document, saying which view of history it was read from."""
    from ledger.restating.view import Restated

    if not isinstance(history, Restated):
        return document | {"restated": False}
    applied = [
        c for c in map(described, history.corrections) if c["reverses"] or c["effective_date"]
    ]
    notices = [*document["notices"], *history.notices]
    return document | {"restated": True, "corrections": applied, "notices": notices}


def restated_label(document: Document) -> list[str]:
    """The line that heads a restated view."""
    if not document["restated"]:
        return []
    undone = {own["reverses"] for own in document["corrections"]} - {None}
    late = [c for c in document["corrections"] if c["effective_date"] and c["event"] not in undone]
    return [
        f"AS RESTATED: {len(late):,} late event(s) put in place, {len(undone):,} reversed left out."
    ]


def remark(correction: Document, sequence: int) -> str:
    """What the journal says of a correction under the record with that number."""
    by, reason = f"by {correction['posted_by']}", correction["reason"]
    if correction["sequence"] != sequence:
        when = f"on {correction['date']} in record {correction['sequence']}"
        return f"REVERSED: {correction['reverses']}, {when}, {by}: {reason}"
    if correction["reverses"]:
        return f"REVERSAL of {correction['reverses']}, {by}: {reason}"
    if not correction["effective_date"]:
        return f"ADJUSTMENT {by}: {reason}"
    dates = f"effective {correction['effective_date']}, posted on {correction['date']}"
    if reason:
        return f"LATE ADJUSTMENT: {dates} {by}: {reason}"
    return f"LATE: {correction['event']}, {dates} {by}"
