"""A chart as Excel's own, drawn from the table on its sheet."""

from itertools import cycle
from typing import Any

from reports.layout import Chart
from reports.media.plots import COLOURS

HEADER_ROW = 3
_EDGE = {"color": "#9db7d1", "width": 1}
_TYPES = {
    "lines": {"type": "scatter", "subtype": "straight"},
    "stack": {"type": "bar", "subtype": "stacked"},
}


def add_chart(book: Any, sheet: Any, chart: Chart, currency: str) -> None:
    """Names are given as cells, since XlsxWriter takes some texts for formulas.

    Bands are drawn by their edges, and a waterfall's steps as plain bars.
    """
    if not chart.x:
        return
    drawn = book.add_chart(_TYPES.get(chart.kind, {"type": "bar"}))
    first, last = HEADER_ROW + 1, HEADER_ROW + len(chart.x)
    looks = [
        _look(chart, series.style, colour) for series, colour in zip(chart.series, cycle(COLOURS))
    ]
    looks += [{"line": _EDGE}] * (2 * len(chart.bands))
    for column, look in enumerate(looks, 1):
        drawn.add_series(
            {
                "name": [sheet.name, HEADER_ROW, column],
                "categories": [sheet.name, first, 0, last, 0],
                "values": [sheet.name, first, column, last, column],
                **look,
            }
        )
    grid = {"visible": True, "line": {"color": "#e6e9ed"}}
    across: dict[str, Any] = {"label_position": "low"}
    values: dict[str, Any] = {"name": chart.unit(currency), "major_gridlines": grid}
    for letter, axis in (("x", across), ("y", values)):
        if letter in chart.logarithmic:
            axis["log_base"] = 10
    if chart.kind == "lines":
        drawn.set_x_axis(across | {"name": [sheet.name, HEADER_ROW, 0]})
        drawn.set_y_axis(values)
    else:
        drawn.set_y_axis(across | {"reverse": True})
        drawn.set_x_axis(values)
    drawn.set_title({"name": [sheet.name, 0, 0], "name_font": {"size": 12}})
    drawn.set_legend({"position": "bottom"} if len(looks) > 1 else {"none": True})
    drawn.set_size({"width": 720, "height": 400})
    sheet.insert_chart(first, len(looks) + 2, drawn)


def _look(chart: Chart, style: str, colour: str) -> dict[str, Any]:
    fill = {"fill": {"color": colour}}
    if chart.kind != "lines":
        return fill | {"gap": 50}
    if style == "points":
        return {"line": {"none": True}, "marker": fill | {"type": "circle", "size": 4}}
    dash = "dash" if style == "dashed" else "solid"
    return {"line": {"color": colour, "width": 2, "dash_type": dash}}
