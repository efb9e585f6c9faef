"""Looking through the log from its newest end, at a cost that depends on the page alone."""

from typing import NamedTuple

from sqlalchemy import func, select

from ledger.facts import VALUATIONS
from ledger.store.log import Log
from ledger.store.schema import accounts, events, facts, records, running_balances


class Listed(NamedTuple):
    """A record, by its first event."""

    sequence: int
    date: str
    recorded_at: str
    posted_by: str
    event: str
    type: str
    events: int


def listed(log: Log, after: int, through: int) -> list[Listed]:
    """Newest first."""
    own = events.alias()
    count = select(func.count()).where(own.c.sequence == records.c.sequence).scalar_subquery()
    stamp = records.c.sequence, records.c.date, records.c.recorded_at, records.c.posted_by
    query = (
        select(*stamp, events.c.id, events.c.type, count)
        .join_from(records, events, events.c.sequence == records.c.sequence)
        .where(events.c.position == 0, records.c.sequence.between(after + 1, through))
        .order_by(records.c.sequence.desc())
    )
    return [Listed(row[0], str(row[1]), *row[2:]) for row in log.connection.execute(query)]


def posting_to(log: Log, account: str, through: int, skip: int, most: int) -> list[int]:
    """The records that posted to an account or one below it, newest first."""
    stem, sequence = f"{account.removesuffix(':')}:", running_balances.c.sequence
    under = select(accounts.c.account).where(
        func.substr(accounts.c.account + ":", 1, len(stem)) == stem
    )
    query = select(sequence).where(running_balances.c.account.in_(under), sequence <= through)
    page = query.distinct().order_by(sequence.desc()).offset(skip).limit(most)
    return list(log.connection.scalars(page))


def last_valued(log: Log, through: int) -> int:
    """The record whose valuation is in force after another."""
    query = select(facts.c.sequence).where(
        facts.c.name.in_(VALUATIONS.values()), facts.c.sequence <= through
    )
    return int(log.connection.scalar(query.order_by(facts.c.sequence.desc()).limit(1)) or 0)
