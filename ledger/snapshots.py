"""Saved states of the book, so that nobody has to fold its whole log.

A snapshot counts only for the record and the program that it was made for. One that is missing,
stale or damaged is passed over, and costs nothing but time.
"""

import hashlib
import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from engine import portfolio
from engine.errors import Refusal
from ledger.events.base import Event
from ledger.events.event_reversed import EventReversed
from ledger.facts import Roll
from ledger.packing import alike, pack, unpack
from ledger.records import Header
from ledger.state import BookState
from ledger.store.database import Database
from ledger.store.log import Log
from ledger.store.reader import refused
from ledger.store.snapshots import Snapshots

MOST_KEPT = 16
LEAST_BACKLOG = 200
"""The work of folding, in events, that is not worth a snapshot however small the book."""
_DEALS_PER_EVENT = 20
"""About as many deals are saved in the time that it takes to fold one event."""
_CHECKSUM_BYTES = 32


def backlog_of(events: Sequence[Event], roll: Roll | None) -> float:
    """The work of folding a record, in events. A reversal may search the whole log."""
    if isinstance(events[0], EventReversed):
        return math.inf
    return len(events) + (len(roll.implied_fixings) if roll else 0)


def is_due(state: BookState, backlog: float, *, valued: bool) -> bool:
    """Beside a valuation a snapshot takes no time. A quick event pays for one only if it must."""
    if backlog < LEAST_BACKLOG:
        return False
    deals = sum(len(terms.deals) for terms in state.portfolio().netting_sets.values())
    return backlog >= max(LEAST_BACKLOG, deals / _DEALS_PER_EVENT) * (1 if valued else 2)


def save(database: Database, header: Header, state: BookState) -> None:
    """After the commit and apart from it, so that a full disk cannot undo a record."""
    content = _sealed(header.hash, pack(state))
    with suppress(Refusal), database.writing() as log:
        stored = Snapshots(log, _format())
        others = [n for n in _current(log, stored) if n != header.sequence]
        stored.keep_only(set(thinned(sorted([*others, header.sequence]))) - {header.sequence})
        stored.add(header.sequence, header.hash, content)


def thinned(sequences: Sequence[int]) -> list[int]:
    """Those to keep: the newest, and others all through history, closer the more recent."""
    kept = [0, *sequences]

    def loss(at: int) -> float:
        return (kept[at + 1] - kept[at - 1]) / math.sqrt(kept[-1] - kept[at - 1])

    while len(kept) - 1 > MOST_KEPT:
        del kept[min(range(1, len(kept) - 1), key=loss)]
    return kept[1:]


def saved_states(log: Log, after: int, through: int) -> Iterator[tuple[int, BookState]]:
    """Those that can be read, each with its record's number, newest first."""
    stored = Snapshots(log, _format())
    for sequence in reversed(stored.hashes()):
        header = log.header(sequence) if after < sequence <= through else None
        if header and (state := _read(stored, header)):
            yield sequence, state


class SnapshotAudit:
    """For a replay of the whole log: it checks the snapshots, or with `rebuild` makes them anew."""

    def __init__(self, log: Log, head: Header, *, rebuild: bool) -> None:
        self._stored, self._rebuild = Snapshots(log, _format()), rebuild
        if rebuild:
            self._stored.keep_only(())
            step = max(LEAST_BACKLOG, math.ceil(head.sequence / MOST_KEPT))
            self._sequences = set(range(head.sequence, 0, -step))
        else:
            self._sequences = set(self._stored.hashes())

    def after(self, header: Header, state: BookState) -> None:
        """Call it with the replayed state after each record."""
        if header.sequence not in self._sequences:
            return
        if self._rebuild:
            self._stored.add(header.sequence, header.hash, _sealed(header.hash, pack(state)))
        elif (saved := _read(self._stored, header)) and not alike(saved, state):
            cause = f"The snapshot at record {header.sequence} does not match the log."
            raise refused(None, cause, "Write the snapshots anew with xva verify --rebuild.")


def _current(log: Log, stored: Snapshots) -> list[int]:
    headers = ((log.header(sequence), hash_) for sequence, hash_ in stored.hashes().items())
    return [header.sequence for header, hash_ in headers if header and header.hash == hash_]


def _read(stored: Snapshots, header: Header) -> BookState | None:
    content = stored.content(header.sequence)
    packed = content[_CHECKSUM_BYTES:]
    if content == _sealed(header.hash, packed):
        with suppress(Refusal, ValueError, LookupError, struct.error, zlib.error):
            return unpack(packed)
    return None


def _sealed(record_hash: str, packed: bytes) -> bytes:
    return hashlib.sha256(_program() + record_hash.encode() + packed).digest() + packed


def _format() -> int:
    """So much of the program's digest as any database's integer holds."""
    return int.from_bytes(_program()[:4]) >> 1


@cache
def _program() -> bytes:
    """A digest of the code that folds a log. Nobody has to remember to raise a version."""
    folders = Path(portfolio.__file__).parent, Path(__file__).parent
    files = (file for folder in folders for file in sorted(folder.rglob("*.py")))
    return hashlib.sha256("".join(f.read_text(encoding="utf-8") for f in files).encode()).digest()
