"""What an unattended close may post, and the order in which it takes a day's files."""

import datetime as dt
from collections.abc import Sequence

from engine.errors import Problem
from ledger.approval import GUARDED
from ledger.events.base import Event
from ledger.events.market_observed import MarketObserved
from ledger.submission import Submission

_FOR_APPROVAL = "Take it out, and post it with xva post or send it to the server for approval."
_NOT_UNATTENDED = dict.fromkeys(GUARDED, _FOR_APPROVAL) | {
    "bank_defaulted": "Take it out, and post it with xva post.",
    "day_closed": "Take it out: the close posts its own, once the market is fresh.",
}
"""A folder cannot say who filled it, so it is no way round a second person's approval."""
_FIRST = (
    *("market_observed", "model_set", "ccp_joined", "ccp_rules_changed", "ccp_members_observed"),
    *("netting_set_opened", "deal_booked"),
)


def unattended_problem(event: Event) -> Problem | None:
    if remedy := _NOT_UNATTENDED.get(event.type):
        return Problem(field="type", cause=f"The inbox does not take {event.type}.", remedy=remedy)
    return None


def precedence(events: Sequence[Event]) -> int:
    """Of one file's events of one day. What others rest on goes first, so deals get today's price.

    Past fixings lead, since the book cannot move on to the day without them.
    """
    for event in events:
        fixings = event.fixings.values() if isinstance(event, MarketObserved) else ()
        if any(day < event.date for days in fixings for day in days):
            return -1
    types = {event.type for event in events}
    return next((place for place, name in enumerate(_FIRST) if name in types), len(_FIRST))


def close_of(day: dt.date) -> Submission:
    """Keyed by its date, so that however many try, a day is closed once."""
    return Submission({"type": "day_closed", "id": f"close-{day}", "date": day})
