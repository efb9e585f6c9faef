"""A restated history, which reports read just as they read the reported one."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

from engine import results
from engine.errors import Refusal
from engine.options import Options
from ledger.books import Books
from ledger.corrections import corrections
from ledger.expiries import lapsed_undecided
from ledger.history import History, Record, records_between
from ledger.records import Header
from ledger.restating.order import Step, in_order, last_unaffected, undone
from ledger.restating.reposting import Recorded, Reposter
from ledger.state import BookState
from ledger.store.log import JournalEntry, Log


class Restated(History):
    """The stored records up to the first that a correction affects, then others made in memory.

    Its header names the last record known, since a correction may be dated after `as_of`.
    """

    def __init__(
        self,
        log: Log,
        options: Options,
        *,
        since: dt.date | None = None,
        as_of: dt.date | None = None,
        known_at: int | dt.datetime | None = None,
    ) -> None:
        known = log.header_at(None, known_at)
        super().__init__(log, since=since, as_of=as_of, known_at=known.sequence)
        self.corrections = corrections(log, 0, known.sequence)
        self.notices: list[str] = []
        kept, until = last_unaffected(log, self.corrections, known), as_of or known.date
        self._kept = History(log, since=since, as_of=until, known_at=kept)
        self._state: BookState | None = None
        self._reposted: list[tuple[Header, Record]] = []
        if self._kept.header.sequence == kept < known.sequence:
            self._repost(log, known, until, options)

        last = self._reposted[-1][0] if self._reposted else self._kept.header
        self.header = replace(known, date=last.date, standing=last.standing)
        self.closing = last.read_standing()
        self.opening_date, self.opening = self._kept.opening_date, self._kept.opening
        if earlier := [header for header, _ in self._reposted if since and header.date < since]:
            self.opening_date, self.opening = earlier[-1].date, earlier[-1].read_standing()
        self._all_reposted, self._reposted = self._reposted, self._reposted[len(earlier) :]
        if self._state is None:
            self.balances, self.marks = self._kept.balances, self._kept.marks

    def _repost(self, log: Log, known: Header, until: dt.date, options: Options) -> None:
        kept, recorded, posted = self._kept, Recorded(), []
        for header, record in records_between(log, kept.header.sequence, known.sequence):
            recorded.add(record)
            posted.append(Step(header, record.events))
        steps = in_order(posted, undone(self.corrections), kept.header.date)
        reposter = Reposter(
            kept.state(), Books(kept.balances, kept.closing, kept.marks), recorded, options
        )
        self._reposted = list(reposter.post(steps, until))
        self.notices += (lapsed_undecided(*own) for own in recorded.lapses.expiries.items())
        if not self._reposted:
            return
        self._state, self.marks = reposter.state, self._reposted[-1][1].marks
        self.balances = dict(sorted(reposter.books.balances.items()))
        if kept.marks.method_version != results.METHOD_VERSION:
            self.notices.append(
                f"From {self._reposted[0][0].date} on, the restated book is valued on method "
                f"version {results.METHOD_VERSION}; it was reported on version "
                f"{kept.marks.method_version}."
            )

    def state(self) -> BookState:
        return self._state.copy() if self._state else self._kept.state()

    def records(self) -> Iterator[tuple[Header, Record]]:
        yield from self._kept.records()
        yield from self._reposted

    def all_records(self) -> Iterator[tuple[Header, Record]]:
        yield from self._kept.all_records()
        yield from self._all_reposted

    def journal(self, *, account: str | None, event: str | None) -> list[JournalEntry]:
        """As `Log.journal`."""
        reposted = [
            JournalEntry(header, owner.id, owner.type, entry)
            for header, record in self._reposted
            if event is None or any(own.id == event for own in record.events)
            for entry in record.entries
            for owner in [record.events[entry.event]]
            if event in (None, owner.id) or entry.kind != "deal"
            if account is None or any(_is_under(name, account) for name in entry.postings)
        ]
        try:
            through = self._kept.header.sequence
            stored = self._log.journal(through, since=self.since, account=account, event=event)
        except Refusal:
            if not reposted:
                raise
            stored = []  # The account or event is known only as restated.
        return stored + reposted


def _is_under(name: str, account: str) -> bool:
    return f"{name}:".startswith(f"{account.removesuffix(':')}:")
