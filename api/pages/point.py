"""The point of history that a page is asked for, and the views of it that are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request

from api.http.identity import Served
from api.pages.background import Background
from reports.documents import Document


@dataclass
class Point:
    """Its fields are as they were typed. An empty one is the latest."""

    request: Request
    service: Served
    since: str = ""
    as_of: str = ""
    known_at: str = ""
    restated: bool = False

    def __post_init__(self) -> None:
        self._last: Document | None = None

    def pinned(self) -> dict[str, Any]:
        """The same point, in terms that later records cannot change."""
        known_at = self._last_known()["sequence"]
        return {"as_of": self.as_of or None, "known_at": known_at, "restated": self.restated}

    def kept(
        self, view: tuple[object, ...], work: Callable[[], Document], *, patient: bool = False
    ) -> Document:
        """A record's hash covers all before it, so it settles any view that ends there."""
        key = *view, self._last_known()["hash"], self.since, self.as_of, self.restated
        background: Background = self.request.app.state.background
        return background.result(key, work, patient=patient)

    def report(self, kind: str, *, patient: bool = False) -> Document:
        period = self.pinned() | {"since": self.since or None}
        return self.kept((kind,), lambda: self.service.report(kind, **period), patient=patient)

    def _last_known(self) -> Document:
        if self._last is None:
            # A restated view may be changed by a record of any later date.
            as_of = None if self.restated else self.as_of or None
            known_at = self.known_at.strip() or None
            self._last = self.service.book.balances(as_of=as_of, known_at=known_at)
        return self._last


Chosen = Annotated[Point, Depends()]
