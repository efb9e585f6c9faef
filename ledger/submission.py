"""An event as it arrives, before it is validated."""

from collections.abc import Mapping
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
