"""What replay needs of a log, wherever it is kept."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from ledger.records import Body, Header, StoredEvent


class Source(Protocol):
    def records(
        self, after: int, through: int
    ) -> Iterator[tuple[Header, Body, Mapping[str, int]]]: ...

    def events_between(
        self, after: int, through: int
    ) -> Iterator[tuple[int, list[StoredEvent]]]: ...

    def events_with_ids(self, ids: Sequence[str]) -> dict[int, list[StoredEvent]]: ...

    def facts_named(self, name: str, after: int, through: int) -> dict[int, str]: ...
