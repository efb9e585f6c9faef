"""An event as it arrives, before it is validated."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from engine.errors import Problem


class Submission(NamedTuple):
    fields: Mapping[str, Any]
    source: str | None = None
    line: int | None = None
    table: int | None = None
    """Shared by the rows of one table. Those of one date are valued as a block."""
    fault: Problem | None = None
    """Why the line could not be read, so that it is reported with the other bad ones."""
    lines: Mapping[str, int] | None = None
    """By field, for an event that was gathered from several rows."""
    notices: Sequence[str] = ()
    """What the reader of its file left out or had to work out."""
