"""Long lists, a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, Query, Request

from api.pages.frame import link

PAGE_SIZE = 100
_T = TypeVar("_T")


@dataclass
class Pager:
    request: Request
    page: Annotated[int, Query(ge=1, le=10**9)] = 1

    def __post_init__(self) -> None:
        self.more, self.last = False, 0
        self._kept: dict[str, object] = dict(self.request.query_params)

    @property
    def skip(self) -> int:
        return (self.page - 1) * PAGE_SIZE

    def keep(self, **query: object) -> None:
        """What the other pages must be asked for, so that new records do not shift them."""
        self._kept |= query

    def of(self, items: Sequence[_T]) -> Sequence[_T]:
        self.count(len(items))
        return items[self.skip : self.skip + PAGE_SIZE]

    def count(self, total: int) -> None:
        self.last = max(-(-total // PAGE_SIZE), 1)
        self.page = min(self.page, self.last)
        self.more = self.page < self.last

    @property
    def before(self) -> str | None:
        return self._link(self.page - 1) if self.page > 1 else None

    @property
    def after(self) -> str | None:
        return self._link(self.page + 1) if self.more else None

    def _link(self, number: int) -> str:
        return link(self.request.url.path, **self._kept | {"page": number})


Paged = Annotated[Pager, Depends()]
