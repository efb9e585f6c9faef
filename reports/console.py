"""Layout parts and tables for a terminal. Every cell is plain text, never markup."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from rich import box
from rich.console import JustifyMethod
from rich.table import Table
from rich.text import Text

from reports import layout

Shown = Table | str
MOST_ROWS = 40


def laid_out(parts: Iterable[layout.Part], most_rows: int = MOST_ROWS) -> Iterator[Shown]:
    for part in parts:
        match part:
            case str():
                yield part
            case layout.Title():
                yield f"{part.text}: {part.subtitle}"
            case layout.Heading():
                yield f"\n{part.text}\n{'=' * len(part.text)}"
            case layout.Answer() | layout.Flag() | layout.Footnote():
                yield part.text
            case layout.Table():
                yield from _cut_short(part, most_rows)
            case layout.Chart(in_terminal=True):
                yield from _cut_short(part.table, most_rows)


def _cut_short(part: layout.Table, most_rows: int) -> Iterator[Shown]:
    table = new_table(*part.columns, labels=part.labels)
    for row in part.rows[:most_rows]:
        add_row(table, *map(part.text, row))
    if part.total:
        table.add_section()
        add_row(table, *map(part.text, part.total), style="bold")
    yield table
    if len(part.rows) > most_rows:
        yield f"The first {most_rows} rows of {len(part.rows):,}; --json has them all."


def new_table(*headers: str, labels: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    for position, header in enumerate(headers):
        justify: JustifyMethod = "left" if position < labels else "right"
        table.add_column(Text(header), justify=justify, no_wrap=True)
    return table


def add_row(table: Table, *cells: str | Decimal | float, style: str | None = None) -> None:
    """The books' amounts are shown in full, and estimates to the unit."""
    texts = (
        c if isinstance(c, str) else f"{c:,f}" if isinstance(c, Decimal) else f"{round(c):,}"
        for c in cells
    )
    table.add_row(*map(Text, texts), style=style)
