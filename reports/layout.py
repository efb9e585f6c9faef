"""How a document is laid out, in no medium: text, and tables whose numbers stay numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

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
_ROUND_YEARS = (0, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 75)
_NEAR_YEARS = 0.005


class Rate(NamedTuple):
    """A fraction, shown in per cent or in basis points."""

    fraction: float | None
    unit: str = "%"

    def __str__(self) -> str:
        if self.fraction is None:
            return "none"
        return f"{self.fraction:z.1%}" if self.unit == "%" else f"{self.fraction * 1e4:z,.2f} bp"


Cell = str | Decimal | float | Rate | None
Row = Sequence[Cell]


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

    def text(self, cell: Cell) -> str:
        if cell is None:
            return ""
        if isinstance(cell, str | Rate):
            return str(cell)
        return f"{cell:,f}" if self.exact and isinstance(cell, Decimal) else whole(cell)


Part = str | Table


def whole(amount: Decimal | float) -> str:
    return f"{round(amount):,}"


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
