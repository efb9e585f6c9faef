"""The dates and times by which a caller names a point in the book's history."""

import datetime as dt

from engine.errors import Problem, Refusal

Day = dt.date | str
Moment = int | dt.datetime | str
"""A sequence number, or a time with its zone."""


def day_of(given: Day | None, option: str) -> dt.date | None:
    try:
        return None if given is None else dt.date.fromisoformat(str(given))
    except ValueError:
        cause = f"{str(given)!r} is not a date."
        raise Refusal(Problem(source=option, cause=cause, remedy="Write YYYY-MM-DD.")) from None


def moment_of(given: Moment | None) -> int | dt.datetime | None:
    if not isinstance(given, str):
        return given
    try:
        if given.isdigit():
            return int(given)
        time = dt.datetime.fromisoformat(given)
        return time.astimezone(dt.UTC) if time.tzinfo else time
    except (ValueError, OverflowError):
        raise Refusal(
            Problem(
                source="--known-at",
                cause=f"{given!r} is neither a sequence number nor a time.",
                remedy="Write a time as in 2026-01-05T18:00Z.",
            )
        ) from None
