"""The rows of a CSV file, whichever character separates its cells."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice

from api.files.cells import Cell, Grid, Row
from api.files.limits import MOST_CELLS, MOST_COLUMNS, MOST_TITLE_ROWS, check_count
from engine.errors import Problem, Refusal

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*', re.IGNORECASE)
_LONGEST_HEADER = 20_000


def read_delimited(lines: list[str], name: str, headings: Callable[[Sequence[Cell]], int]) -> Grid:
    """The separator is the one that makes the most known `headings` of an early line."""
    declared = _DECLARED.fullmatch(lines[0])
    filled = (n for n in range(bool(declared), len(lines)) if lines[n].strip(_SEPARATORS + " "))
    early = list(islice(filled, MOST_TITLE_ROWS + 1))
    if not early:
        return Grid(())
    header, separator = max(
        ((n, separator) for n in early for separator in _SEPARATORS),
        key=lambda tried: headings(_alone(lines[tried[0]], tried[1])),
    )
    check_count(lines[header].count(separator) + 1, MOST_COLUMNS, "columns", "Remove some.")
    check_count(sum(line.count(separator) + 1 for line in lines), MOST_CELLS, "cells")
    titles: list[Row] = [(n + 1, _alone(lines[n], separator)) for n in early if n < header]
    return Grid([*titles, *_rows(lines, header, separator, name)])


def _alone(line: str, separator: str) -> list[str]:
    """A title is free text, so a quotation mark in it must not swallow the lines below."""
    cells = csv.reader([line[:_LONGEST_HEADER]], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(cells)[: MOST_COLUMNS + 1]]


def _rows(lines: list[str], first: int, separator: str, name: str) -> Iterator[Row]:
    ended = (f"{line}\n" for line in islice(lines, first, None))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    # Equal cells then share one string, which keeps a large table small and quick to go through.
    stripped = cache(str.strip)
    line = first + 1
    try:
        for row in reader:
            cells = tuple(map(stripped, row))
            if any(cells):
                yield line, cells
            line = first + reader.line_num + 1
    except csv.Error as error:
        cause = f"This row is not valid CSV: {error}."
        raise Refusal(
            Problem(source=name, line=line, cause=cause, remedy="Check its quotation marks.")
        ) from None
