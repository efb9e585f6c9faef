"""Whether events that were learnt late can take their place in history."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from engine.errors import Refusal, refusal
from ledger.events.base import Event, Subject
from ledger.events.book_opened import BookOpened
from ledger.events.market_observed import QUOTES
from ledger.past import Past
from ledger.state import BookState

_ON_TIME = "leave out effective_date"


def clashes(events: Sequence[Event], state: BookState, past: Past) -> dict[str, Refusal]:
    """By id, the late events of a block that come before what they need, or were overruled since.

    A late quote does not clash: the book simply keeps any newer one.
    """
    late = [event for event in events if event.is_late]
    if not late:
        return {}
    earliest = min(event.effective for event in late)
    newest_first = (earlier.event for earlier in past.in_force(Event))
    since = list(takewhile(lambda other: other.date > earliest, newest_first))[::-1]
    opening = since[0] if since and isinstance(since[0], BookOpened) else None
    since.sort(key=lambda other: other.effective)
    latest = {subject: other for other in since for subject in other.settings()}
    found = {}
    for event in late:
        ahead = (*_overruling(event, latest), *event.forerunners(since, state))
        other = max(ahead, key=lambda other: other.effective, default=event)
        if opening and event.effective < opening.date:
            found[event.id] = _before_the_opening(event, opening)
        elif other.effective > event.effective:
            found[event.id] = refusal(
                "effective_date",
                f"On {event.effective} it would come before event {other.id} ({other.type}) "
                f"of {other.effective}, which it has to follow.",
                f"Give {other.effective} or later, {_ON_TIME}, or first reverse {other.id}.",
            )
    return found


def _overruling(event: Event, latest: dict[Subject, Event]) -> Iterator[Event]:
    """The last events to set what it needs, or to set otherwise what it sets."""
    own = event.settings()
    for subject in (*event.needs(), *own):
        other = None if subject.kind in QUOTES else latest.get(subject)
        if other and (subject not in own or own[subject] != other.settings()[subject]):
            yield other


def _before_the_opening(event: Event, opening: Event) -> Refusal:
    cause = f"{event.effective} is before the book was opened, on {opening.date}."
    return refusal("effective_date", cause, f"Give {opening.date} or later, or {_ON_TIME}.")
