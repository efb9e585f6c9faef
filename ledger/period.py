"""The records that a pair of dates stands for."""

import datetime as dt

from ledger.records import Header
from ledger.store.reader import Reader, refused


def period_of(
    log: Reader,
    since: dt.date | None,
    as_of: dt.date | None,
    known_at: int | dt.datetime | None = None,
) -> tuple[int, Header]:
    """The sequence number before it, and its last record."""
    last = log.header_at(as_of, known_at)
    if since and since > (end := as_of or last.date):
        cause = f"{since} is after the end of the period, {end}."
        raise refused("--since", cause, "Give an earlier date.")
    before = log.header_before(since) if since else None
    return min(before.sequence, last.sequence) if before else 0, last
