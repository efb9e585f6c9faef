"""Stored events outlive the program that wrote them, so each payload names its format.

History is never rewritten, since that would change its hashes. An old payload is brought up to
date each time it is read. To change what an event stores, raise `FORMAT` and add a step here.
"""

import json
from collections.abc import Callable
from typing import Any

from engine.errors import Problem, Refusal
from ledger.records import FORMAT, StoredEvent, canonical

Fields = dict[str, Any]

STEPS: dict[int, Callable[[str, Fields], Fields]] = {}
"""By format: from an event's type and its fields in that format, to its fields in the next."""


def payload(fields: Fields) -> str:
    return canonical(fields | {"format": FORMAT})


def current_fields(stored: StoredEvent) -> Fields:
    """The fields of a stored event, as this program would have written them."""
    fields: Fields = dict(json.loads(stored.content))
    written = fields.pop("format", 1)
    if written > FORMAT:
        raise too_new(f"Event {stored.id}")
    for step in range(written, FORMAT):
        fields = STEPS[step](stored.type, fields)
    return fields


def too_new(what: str) -> Refusal:
    cause = f"{what} was written by a newer version of this program."
    return Refusal(Problem(cause=cause, remedy="Upgrade xva-ledger."))
