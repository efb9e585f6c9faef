"""The log of records, within one transaction."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    ColumnElement,
    Connection,
    Select,
    TableClause,
    and_,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    text,
    tuple_,
)

from ledger.money import LARGEST
from ledger.records import Body, Entry, Header, StoredEvent
from ledger.store.driver import Driver
from ledger.store.reader import Reader, read_header, refused
from ledger.store.schema import (
    HISTORY,
    accounts,
    events,
    facts,
    postings,
    records,
    running_balances,
)

_KEYS_PER_QUERY = 500
_RECORDS_PER_PAGE = 200
_EVENT_COLUMNS = [events.c[name] for name in StoredEvent._fields]


class JournalEntry(NamedTuple):
    header: Header
    event_id: str
    event_type: str
    entry: Entry


class Log(Reader):
    def __init__(self, connection: Connection, driver: Driver) -> None:
        super().__init__(lambda sql, values: connection.execute(text(sql), values))
        self.connection, self._driver = connection, driver

    def events_between(self, after: int, through: int) -> Iterator[tuple[int, list[StoredEvent]]]:
        return self._events(events.c.sequence.between(after + 1, through))

    def events_with_ids(self, ids: Sequence[str]) -> dict[int, list[StoredEvent]]:
        found: dict[int, list[StoredEvent]] = defaultdict(list)
        for chunk in _chunks(list(dict.fromkeys(ids))):
            for sequence, stored in self._events(events.c.id.in_(chunk)):
                found[sequence] += stored
        return dict(sorted(found.items()))

    def facts_named(self, name: str, after: int, through: int) -> dict[int, str]:
        query = select(facts.c.sequence, facts.c.content).where(
            facts.c.name == name, facts.c.sequence.between(after + 1, through)
        )
        return {row.sequence: row.content for row in self.connection.execute(query)}

    def records(
        self, after: int = 0, through: int = LARGEST
    ) -> Iterator[tuple[Header, Body, Mapping[str, int]]]:
        """The records in order, each with the running balances that it set."""
        last = after
        while headers := self._headers(
            select(records)
            .where(records.c.sequence.between(last + 1, through))
            .order_by(records.c.sequence)
            .limit(_RECORDS_PER_PAGE)
        ):
            after, last = last, headers[-1].sequence
            stored = dict(self.events_between(after, last))
            known, running = (self._pairs(t, after, last) for t in (facts, running_balances))
            entries = defaultdict(list)
            for sequence, entry in self._entries(postings.c.sequence.between(after + 1, last)):
                entries[sequence].append(entry)
            for header in headers:
                at = header.sequence
                body = Body(events=stored.get(at, []), facts=known[at], entries=entries[at])
                yield header, body, running[at]

    def headers_holding(self, types: Sequence[str], after: int) -> list[Header]:
        """Of the records with an event of one of these types, in order."""
        held = select(events.c.sequence).where(events.c.sequence > after, events.c.type.in_(types))
        query = select(records).where(records.c.sequence.in_(held))
        return self._headers(query.order_by(records.c.sequence))

    def last_written(self) -> int:
        """The highest sequence number in any table of the history."""
        return max(self.connection.scalar(select(func.max(t.c.sequence))) or 0 for t in HISTORY)

    def journal(
        self,
        through: int,
        *,
        since: dt.date | None,
        account: str | None,
        event: str | None,
        after: int = 0,
        limit: int | None = None,
    ) -> list[JournalEntry]:
        """Whole entries, of at most `limit` records after a sequence number.

        An account stands for itself and for all those below it.
        """
        chosen: list[ColumnElement[bool]] = [records.c.sequence.between(after + 1, through)]
        if since:
            chosen.append(records.c.date >= since)
        lines: list[ColumnElement[bool]] = []
        posted: list[ColumnElement[bool]] = [postings.c.sequence == records.c.sequence]
        if event is not None:
            row = self.connection.execute(select(events).where(events.c.id == event)).first()
            if row is None:
                raise refused("--event", f"No event has the id {event}.", "See xva journal.")
            chosen.append(records.c.sequence == row.sequence)
            # What a block posts as a whole is filed under its first event.
            lines.append(or_(postings.c.event == row.position, postings.c.kind != "deal"))
            posted += lines
        if account is not None:
            stem = account.removesuffix(":")
            names = self.connection.scalars(select(accounts.c.account))
            wanted = [name for name in names if name == stem or name.startswith(f"{stem}:")]
            if not wanted:
                cause = f"Nothing has been posted to {account}."
                raise refused("--account", cause, "See xva balances --accounts for the names.")
            other = postings.alias()
            touching = select(other.c.sequence, other.c.entry).where(other.c.account.in_(wanted))
            lines.append(tuple_(postings.c.sequence, postings.c.entry).in_(touching))
            posted.append(postings.c.account.in_(wanted))
        query = select(records).where(*chosen)
        if limit is not None:
            query = query.where(exists().where(*posted)).order_by(records.c.sequence).limit(limit)
        headers = {h.sequence: h for h in self._headers(query)}
        if not headers:
            return []
        first, last = min(headers), max(headers)
        named = select(events.c.sequence, events.c.position, events.c.id, events.c.type)
        rows = self.connection.execute(named.where(events.c.sequence.between(first, last)))
        owners = {(sequence, position): (id_, type_) for sequence, position, id_, type_ in rows}
        return [
            JournalEntry(headers[sequence], *owners[sequence, entry.event], entry)
            for sequence, entry in self._entries(postings.c.sequence.between(first, last), *lines)
        ]

    def extend(self, page: Sequence[tuple[Header, Body, Mapping[str, int]]]) -> None:
        """Append many records, with one statement for each table."""
        rows: dict[TableClause, list[dict[str, Any]]] = {table: [] for table in HISTORY}
        for header, body, _ in page:
            at = {"sequence": header.sequence}
            rows[records].append(vars(header))
            rows[events] += [at | {"position": n} | e._asdict() for n, e in enumerate(body.events)]
            rows[facts] += [at | {"name": n, "content": fact} for n, fact in body.facts.items()]
            rows[postings] += [
                at
                | {"entry": n, "cause": cause, "kind": kind, "event": event}
                | {"account": a, "amount": u}
                for n, (cause, kind, event, amounts) in enumerate(body.entries)
                for a, u in amounts.items()
            ]
        for table in HISTORY:
            self._insert(table, rows[table])
        self.add_balances({header.sequence: running for header, _, running in page})

    def add_balances(self, by_record: Mapping[int, Mapping[str, int]]) -> None:
        rows: list[dict[str, Any]] = [
            {"account": account, "sequence": sequence, "balance": units}
            for sequence, running in by_record.items()
            for account, units in running.items()
        ]
        new = {row["account"] for row in rows}
        for chunk in _chunks(list(new)):
            query = select(accounts.c.account).where(accounts.c.account.in_(chunk))
            new -= set(self.connection.scalars(query))
        self._insert(accounts, [{"account": account} for account in sorted(new)])
        self._insert(running_balances, rows)

    def clear_balances(self) -> None:
        self.connection.execute(delete(running_balances))
        self.connection.execute(delete(accounts))

    def analyse(self) -> None:
        """PostgreSQL plans by statistics, and has none on rows that are not yet committed."""
        if self.connection.dialect.name == "postgresql":
            names = ", ".join(table.name for table in (*HISTORY, accounts, running_balances))
            self.connection.exec_driver_sql(f"ANALYZE {names}")

    def check_guards(self) -> None:
        """Rebuilding a table drops its triggers without a word, so they are looked for."""
        found = self.connection.exec_driver_sql(self._driver.triggers_sql)
        needed = {f"{table.name}_no_{act}" for table in HISTORY for act in self._driver.guarded}
        if missing := sorted(needed - set(found.scalars())):
            cause = f"The book has lost triggers that protect its history: {', '.join(missing)}."
            raise refused(None, cause, "Restore the book from a backup.")

    def _insert(self, table: TableClause, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self.connection.execute(insert(table), rows)

    def _rows(self, query: Select[Any]) -> Sequence[Sequence[Any]]:
        """The driver's own tuples. Making a `Row` of each adds half to a long read."""
        with self.connection.execute(query) as result:
            return result.cursor.fetchall()

    def _headers(self, query: Select[Any]) -> list[Header]:
        return list(map(read_header, self._rows(query)))

    def _events(self, where: ColumnElement[bool]) -> Iterator[tuple[int, list[StoredEvent]]]:
        query = select(events.c.sequence, *_EVENT_COLUMNS).where(where)
        rows = self._rows(query.order_by(events.c.sequence, events.c.position))
        for sequence, group in groupby(rows, itemgetter(0)):
            yield sequence, [StoredEvent(*row[1:]) for row in group]

    def _entries(self, *where: ColumnElement[bool]) -> Iterator[tuple[int, Entry]]:
        query = select(postings).where(and_(*where))
        order = (postings.c.sequence, postings.c.entry, postings.c.account)
        rows = self._rows(query.order_by(*order))
        found: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
        for sequence, entry, cause, kind, event, account, units in rows:
            found[sequence, entry, cause, kind, event][account] = units
        for (sequence, _, cause, kind, event), lines in found.items():
            yield sequence, Entry(cause, kind, event, lines)

    def _pairs(self, table: TableClause, after: int, last: int) -> dict[int, dict[str, Any]]:
        key, value = (column for column in table.c if column.name != "sequence")
        query = select(table.c.sequence, key, value).where(
            table.c.sequence.between(after + 1, last)
        )
        pairs: dict[int, dict[str, Any]] = defaultdict(dict)
        for sequence, name, content in self._rows(query):
            pairs[sequence][name] = content
        return pairs


def _chunks(keys: list[str]) -> Iterator[list[str]]:
    return (keys[at : at + _KEYS_PER_QUERY] for at in range(0, len(keys), _KEYS_PER_QUERY))
