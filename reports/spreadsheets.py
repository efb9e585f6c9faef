"""Tables for a spreadsheet program, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Iterator
from decimal import Decimal

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    """With a byte-order mark, without which Excel does not read UTF-8."""
    yield "\ufeff".encode()
    line = io.StringIO()
    writer = csv.writer(line)
    for row in rows:
        writer.writerow(map(_cell, row))
        yield line.getvalue().encode()
        line.seek(0)
        line.truncate()


def _cell(value: object) -> object:
    """An apostrophe keeps text from being run as a formula. One that was there is doubled."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_STARTS_A_FORMULA):
        return f"'{value}"
    return f"{value:f}" if isinstance(value, Decimal) else value
