"""What may be read, and the options that settle a file which could be read in two ways."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Holding = Literal["event", "quote", "shock"]
"""What a file is expected to hold."""


@dataclass(frozen=True)
class Upload:
    """A file held in memory. Its name is only shown and recorded, never opened."""

    name: str
    content: bytes = field(repr=False)


Source = str | os.PathLike[str] | Upload | Mapping[str, Any]
"""A file of events, or the fields of one event."""


class Reading(TypedDict, total=False):
    """Each applies to every file of the call. None leaves it to the file."""

    date_order: DateOrder | None
    decimal_mark: DecimalMark | None
    encoding: str | None
    """For text that is not Unicode, such as cp1252."""
    sheet: str | None
    """The name of one sheet of a workbook."""
