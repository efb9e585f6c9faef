"""A section's curves and tables, as parts of a layout."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from reports.documents import Document
from reports.layout import Cell, Chart, Logarithmic, Number, Rate, Series, Table

_MOST_DECIMALS = 8
_REFERENCES = "Nominal", "Equal", "One sweep"
"""The series that the others should meet."""
_LOGARITHMIC: dict[tuple[str, str], Logarithmic] = {
    ("convergence", "count"): "x",
    ("picard", "count"): "y",
}
"""By section and unit of x: settings are doubled, and each iteration divides the gap."""


def cell(value: float | str | None, unit: str, resolution: float) -> Cell:
    """With enough digits to show a difference of `resolution`."""
    if value is None or isinstance(value, str):
        return value
    digits = -math.floor(math.log10(resolution)) if resolution > 0 else 0
    digits = min(max(digits, 0), _MOST_DECIMALS)
    if unit == "share":
        return Rate(value, decimals=max(digits - 2, 1))
    if unit == "money" and not digits:
        return float(value)
    return Number(value, {"count": 0, "years": 2}.get(unit, digits))


def cells(values: Iterable[float | str | None], unit: str) -> list[Cell]:
    """Alike, and with two or three digits of the largest."""
    listed = list(values)
    numbers = [value for value in listed if isinstance(value, int | float)]
    whole = unit != "share" and all(value == int(value) for value in numbers)
    largest = max(map(abs, numbers), default=0)
    resolution = 1.0 if whole else largest / (20 if unit == "share" else 100)
    return [cell(value, unit, resolution) for value in listed]


def table_of(table: Document) -> Table:
    names, units = ([column[key] for column in table["columns"]] for key in ("name", "unit"))
    columns = [cells((row[at] for row in table["rows"]), unit) for at, unit in enumerate(units)]
    labels = next((at for at, unit in enumerate(units) if unit != "text"), len(units))
    return Table(names, list(zip(*columns, strict=True)), labels=labels, name=table["title"])


def _style(name: str, section: str, x_unit: str) -> Literal["line", "dashed", "points"]:
    if name in _REFERENCES:
        return "dashed"
    apart = (section, x_unit) == ("breaches", "count") or (section, name) == ("nested", "Learned")
    return "points" if apart else "line"


def chart_of(curves: Document, section: str) -> Chart:
    """A chart has one column of x. Series with x of their own take a stretch of it each."""
    drawn, y = list(curves["series"]), curves["y"]
    ends = [x for own in drawn for x in (*own["x_values"], *own["y_values"]) if x is not None]
    if section == "nested" and ends:  # A QQ plot is read against its diagonal.
        span = [min(ends), max(ends)]
        drawn.append({"name": "Equal", "x_values": span, "y_values": span, "standard_errors": {}})
    across: list[float] = []
    starts: dict[tuple[float, ...], int] = {}
    for own in drawn:
        if (key := tuple(own["x_values"])) not in starts:
            starts[key] = len(across)
            across += key

    def placed(own: Document, values: Sequence[float | None]) -> list[Cell]:
        start = starts[tuple(own["x_values"])]
        after = len(across) - start - len(values)
        return [*[None] * start, *cells(values, y["unit"]), *[None] * after]

    series = [
        Series(
            own["name"],
            placed(own, own["y_values"]),
            _style(own["name"], section, curves["x"]["unit"]),
            placed(own, errors) if (errors := own["standard_errors"].get("y_values")) else (),
        )
        for own in drawn
    ]
    return Chart(
        "lines",
        curves["title"],
        curves["x"]["name"],
        cells(across, curves["x"]["unit"]),
        series,
        y_title="" if y["name"] == curves["title"] else y["name"],
        logarithmic=_LOGARITHMIC.get((section, curves["x"]["unit"]), ""),
    )
