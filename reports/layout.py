"""How a document is laid out, in no medium: text, tables and charts whose numbers stay numbers.

Key figures and charts repeat what the text and tables say, so a terminal leaves them out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Decimal
from typing import Literal, NamedTuple

from reports.documents import Document

DRIVERS = {
    "deals": "New and changed deals",
    "time": "Time",
    "market": "Market moves",
    "margin": "Margin and CSA terms",
    "defaults": "Defaults",
    "model_and_policy": "Model and policy changes",
    "adjustments": "Manual adjustments",
    "capital": "Capital raised, less dividends",
}
MOST_BARS = 12
_ROUND_YEARS = (0, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 75)
_NEAR_YEARS = 0.005


class Rate(NamedTuple):
    """A fraction, shown in per cent or in basis points."""

    fraction: float | None
    unit: str = "%"
    decimals: int = 1
    """In per cent."""

    def __str__(self) -> str:
        if self.fraction is None:
            return "none"
        if self.unit == "%":
            return f"{self.fraction:z.{self.decimals}%}"
        return f"{self.fraction * 1e4:z,.2f} bp"


class Number(NamedTuple):
    """A figure that is not money: a count, a time or a statistic."""

    value: float
    decimals: int = 0

    def __str__(self) -> str:
        return f"{self.value:z,.{self.decimals}f}"


class Limit(Decimal):
    """An amount that may not be exceeded, and so is never rounded up."""


Cell = str | Decimal | float | Rate | Number | None
"""A bare Decimal or float is an amount of money."""
Row = Sequence[Cell]


@dataclass(frozen=True)
class Title:
    text: str
    subtitle: str
    currency: str = ""
    """That of all the amounts that follow."""


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Answer:
    """The sentence that a reader came for."""

    text: str


@dataclass(frozen=True)
class Flag:
    """What a reader must not miss."""

    text: str


@dataclass(frozen=True)
class Footnote:
    text: str


class Figure(NamedTuple):
    label: str
    value: Cell
    note: str = ""


@dataclass(frozen=True)
class KeyFigures:
    figures: Sequence[Figure]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Row]
    """Where there may be many, those that matter most come first."""
    total: Row = ()
    labels: int = 1
    """How many of the columns, from the left, hold words."""
    exact: bool = False
    """Whether the books' amounts are shown to the minor unit. Estimates never are."""
    name: str = ""
    """For its sheet, and its rows in CSV. By default, the first column that has a heading."""

    def text(self, cell: Cell) -> str:
        if cell is None:
            return ""
        if isinstance(cell, str | Rate | Number):
            return str(cell)
        return f"{cell:,f}" if self.exact and isinstance(cell, Decimal) else whole(cell)


class Series(NamedTuple):
    name: str
    values: Row
    style: Literal["line", "dashed", "points"] = "line"
    errors: Row = ()
    """Standard errors. Among lines, bars reach two of them to each side."""


Logarithmic = Literal["", "x", "y", "xy"]


class Band(NamedTuple):
    """The shading between two series, whose names only the chart's table shows."""

    name: str
    low: Series
    high: Series


@dataclass(frozen=True)
class Chart:
    """`lines` run over numbers. The other kinds have a bar for each of some names.

    A waterfall has one series: its first and last values are levels, and the rest are steps.
    Among bars, a dashed series is a level to compare them with.
    """

    kind: Literal["lines", "bars", "stack", "waterfall"]
    title: str
    x_title: str
    x: Row
    series: Sequence[Series]
    bands: Sequence[Band] = ()
    """The widest first."""
    y_title: str = ""
    """By default the currency, if the values are amounts."""
    logarithmic: Logarithmic = ""
    in_terminal: bool = False
    """Whether a terminal shows its table, because no other part has its figures."""

    @property
    def table(self) -> Table:
        """All that is drawn."""
        drawn = [*self.series, *(edge for band in self.bands for edge in (band.low, band.high))]
        drawn += [Series(f"{own.name}: error", own.errors) for own in self.series if own.errors]
        rows = list(zip(self.x, *(own.values for own in drawn), strict=True))
        columns = (self.x_title, *(own.name for own in drawn))
        return Table(columns, rows, labels=int(self.kind != "lines"), name=self.title)

    @property
    def sample(self) -> Cell:
        """A value that tells the unit of them all."""
        return next((v for own in self.series for v in own.values if v is not None), None)

    def unit(self, currency: str) -> str:
        return self.y_title or (currency if isinstance(self.sample, Decimal | float | int) else "")


Part = str | Title | Heading | Answer | Flag | Footnote | KeyFigures | Table | Chart


def magnitude(cell: Cell) -> float | None:
    """The number in a cell, if it holds a finite one. A rate is a fraction."""
    value = cell[0] if isinstance(cell, Rate | Number) else cell
    if value is None or isinstance(value, str) or not math.isfinite(value):
        return None
    return float(value)


def rounded(amount: Decimal | float) -> str:
    """As a reader would say it: 39,917 or 1.24 million."""
    for size, word in ((10**12, "trillion"), (10**9, "billion"), (10**6, "million")):
        if isinstance(amount, Limit):
            if abs(amount) >= size:
                return f"{(amount / size).quantize(Decimal('0.01'), ROUND_FLOOR):,f} {word}"
        elif round(abs(float(amount)) * 1000 / size, 2) >= 1000:
            return f"{amount / size:,.2f} {word}"
    return whole(amount)


def whole(amount: Decimal | float) -> str:
    return f"{math.floor(amount):,}" if isinstance(amount, Limit) else f"{amount:z,.0f}"


def round_dates(years: Sequence[float]) -> dict[int, str]:
    """The positions of a profile that are worth a row, with their names. The last is always one."""
    chosen = {}
    for target in _ROUND_YEARS:
        nearest = min(range(len(years)), key=lambda at: abs(years[at] - target))
        if abs(years[nearest] - target) < _NEAR_YEARS:
            chosen[nearest] = _horizon(target)
    chosen.setdefault(len(years) - 1, _horizon(years[-1]))
    return chosen


def _horizon(years: float) -> str:
    if not years:
        return "Today"
    count, unit = (years, "year") if years >= 1 else (years * 12, "month")
    if count < 1:
        count, unit = years * 365, "day"
    number = f"{round(count, 1):g}"
    return f"{number} {unit}{'s' * (number != '1')}"


def trade_name(trade: Document) -> str:
    change = trade["type"].removeprefix("deal_")
    return str(trade["deal"]) if change == "booked" else f"{trade['deal']} ({change})"
