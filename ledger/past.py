"""The records before the one in hand, as reversals and late events need to look back on them.

They are read from the log on demand, newest first, so the book's state keeps nothing for them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Self

from ledger.events import EVENT_TYPES, read_event
from ledger.events.base import Event
from ledger.events.event_reversed import EventReversed
from ledger.facts import ROLL, Roll
from ledger.records import Entry, StoredEvent, canonical
from ledger.source import Source
from ledger.standing import Standing

_FIRST_PAGE, _LARGEST_PAGE = 16, 4096


class Earlier(NamedTuple):
    sequence: int
    event: Event


class Outcome(NamedTuple):
    """What a record did."""

    facts: Mapping[str, str]
    entries: Sequence[Entry]
    standing: Standing


def _no_log() -> AbstractContextManager[Source]:
    raise LookupError("The book has no log.")


class Past:
    """A log up to a record, then the records of this call that are yet to be committed."""

    def __init__(
        self, opened: Callable[[], AbstractContextManager[Source]] = _no_log, recorded: int = 0
    ) -> None:
        self._opened, self._recorded = opened, recorded
        self._pending: list[tuple[Sequence[Event], Outcome]] = []

    @classmethod
    def of(cls, log: Source, recorded: int) -> Self:
        return cls(lambda: nullcontext(log), recorded)

    def copy(self) -> Self:
        twin = type(self)(self._opened, self._recorded)
        twin._pending = list(self._pending)
        return twin

    def add(
        self,
        events: Sequence[Event],
        facts: Mapping[str, str],
        entries: Sequence[Entry],
        standing: Standing,
    ) -> None:
        self._pending.append((events, Outcome(facts, entries, standing)))

    def find(self, event_id: str) -> Earlier | None:
        if self._recorded:
            with self._opened() as log:
                for sequence, [stored] in log.events_with_ids([event_id]).items():
                    if sequence <= self._recorded:
                        return Earlier(sequence, read_event(stored))
        return next((e for e in self._uncommitted() if e.event.id == event_id), None)

    def outcome(self, sequence: int) -> Outcome:
        if sequence > self._recorded:
            return self._pending[sequence - self._recorded - 1][1]
        with self._opened() as log:
            [(header, body, _)] = log.records(sequence - 1, sequence)
        return Outcome(body.facts, body.entries, header.read_standing())

    def rolls(self, after: int) -> Iterator[Roll]:
        if after < self._recorded:
            with self._opened() as log:
                texts = log.facts_named(ROLL, after, self._recorded)
            yield from (Roll.read(texts[sequence]) for sequence in sorted(texts))
        for _, outcome in self._pending[max(after - self._recorded, 0) :]:
            if ROLL in outcome.facts:
                yield Roll.read(outcome.facts[ROLL])

    def in_force(
        self, *kinds: type[Event], after: int = 0, naming: str | None = None
    ) -> Iterator[Earlier]:
        """The events of these kinds that have not been reversed, newest first.

        `naming` only saves time: events that do not hold that name may be passed over.
        """
        types = {name for name, kind in EVENT_TYPES.items() if issubclass(kind, kinds)}
        word = "" if naming is None else canonical(naming)

        def wanted(stored: StoredEvent) -> bool:
            return stored.type == EventReversed.type or (
                stored.type in types and word in stored.content
            )

        undone = set()
        for earlier in self._newest_first(after, wanted):
            if isinstance(earlier.event, EventReversed):
                undone.add(earlier.event.event)
            if isinstance(earlier.event, kinds) and earlier.event.id not in undone:
                yield earlier

    def _newest_first(self, after: int, wanted: Callable[[StoredEvent], bool]) -> Iterator[Earlier]:
        yield from (earlier for earlier in self._uncommitted() if earlier.sequence > after)
        through, size = self._recorded, _FIRST_PAGE
        while through > after:
            start = max(through - size, after)
            with self._opened() as log:
                page = list(log.events_between(start, through))
            for sequence, stored in reversed(page):
                yield from (Earlier(sequence, read_event(e)) for e in stored[::-1] if wanted(e))
            through, size = start, min(4 * size, _LARGEST_PAGE)

    def _uncommitted(self) -> Iterator[Earlier]:
        for offset in range(len(self._pending), 0, -1):
            for event in reversed(self._pending[offset - 1][0]):
                yield Earlier(self._recorded + offset, event)


def recalled(log: Source, sequence: int, stored: Sequence[StoredEvent]) -> list[Event]:
    """The events of a stored record, ready to be applied again."""
    past = Past.of(log, sequence - 1)
    return [read_event(event).recall(past) for event in stored]
