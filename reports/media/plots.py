"""A chart as the JSON that Plotly draws."""

import html
from collections.abc import Iterator
from decimal import Decimal
from itertools import cycle
from typing import Any

from reports.layout import Cell, Chart, Number, Rate, Series, Table, magnitude, rounded

Spec = dict[str, Any]
COLOURS = ("#1f4e79", "#c9731a", "#3d8c7d", "#8a6bb1", "#7d8896", "#b5473c")
_RISE, _FALL = COLOURS[2], COLOURS[-1]
_GRID, _INK = "#e6e9ed", "#39424e"
_LONGEST_NAME, _LONGEST_IN_CAPITALS = 48, 30
_FEW_POINTS = 8
_written = Table((), ()).text


def figure(chart: Chart, currency: str) -> Spec:
    values = _axis(chart.unit(currency), chart.sample, "y" in chart.logarithmic)
    if chart.kind == "lines":
        across = _axis(chart.x_title, next(iter(chart.x), None), "x" in chart.logarithmic)
        across |= {"showgrid": False, "zeroline": False, "ticks": "outside", "tickcolor": _GRID}
        places = sorted({place for x in chart.x if (place := _drawn(x))})
        if "x" in chart.logarithmic and len(places) <= _FEW_POINTS:
            across["tickvals"] = places
        if "y" in chart.logarithmic and isinstance(chart.sample, Number):
            values["exponentformat"] = "power"
        data, height = list(_lines(chart)), 195
        layout: Spec = {"xaxis": across, "yaxis": values, "hovermode": "x unified"}
    else:
        data = [_waterfall(chart)] if chart.kind == "waterfall" else list(_bars(chart))
        abreast = sum(trace["type"] == "bar" for trace in data)
        thickness = {"stack": 38, "bars": 12 + 14 * abreast}.get(chart.kind, 26)
        height = 50 + thickness * len(chart.x)
        layout = {"xaxis": values, "yaxis": _names(chart), "bargap": 0.3}
        layout["barmode"] = "relative" if chart.kind == "stack" else "group"
        if chart.kind != "stack" and "y" not in chart.logarithmic:
            values["range"] = _with_room_for_labels(chart)
    layout |= {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 6, "b": 40},
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 11, "color": _INK},
        "showlegend": False,
        "uniformtext": {"minsize": 10, "mode": "hide" if chart.kind == "stack" else "show"},
    }
    return {"data": data, "layout": layout}


def legend(chart: Chart) -> list[tuple[str, str, str]]:
    """Name, colour and shape. The page draws it, since Plotly's own crowds a narrow chart."""
    keys: list[tuple[str, str, str]] = []
    for series, colour in zip(chart.series, cycle(COLOURS)):
        is_bar = chart.kind != "lines" and series.style != "dashed"
        keys.append((series.name, colour, "area" if is_bar else series.style))
    # Each band lies on those that are wider, and so looks darker.
    keys += [(band.name, _shade(depth + 1), "area") for depth, band in enumerate(chart.bands)]
    return keys if len(keys) > 1 else []


def _shade(layers: int) -> str:
    return f"rgba(31,78,121,{1 - 0.86**layers:.2f})"


def _plain(text: str) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(text, quote=False)


def _axis(title: str, sample: Cell, logarithmic: bool) -> Spec:
    axis: Spec = {
        "title": {"text": _plain(title), "font": {"size": 11}, "standoff": 6},
        "type": "log" if logarithmic else "linear",
        "gridcolor": _GRID,
        "zerolinecolor": "#9aa3ae",
        "automargin": True,
        "fixedrange": True,
        "exponentformat": "B",
        "minexponent": 3,
        "ticklabelstandoff": 3,
    }
    if isinstance(sample, Rate):
        axis |= {"tickformat": ",.3~%"} if sample.unit == "%" else {"ticksuffix": " bp"}
    return axis


def _names(chart: Chart) -> Spec:
    """Bars stand at numbered places, so that names that look alike or like dates stay apart."""
    names = [_shortened(_written(name)) for name in chart.x]
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [_plain(name) for name in names],
        "range": [len(names) - 0.5, -0.5],
        "ticklabelstandoff": 8,
        **dict.fromkeys(("showgrid", "zeroline"), False),
        **dict.fromkeys(("automargin", "fixedrange"), True),
    }


def _shortened(name: str) -> str:
    """To leave room for the bars. The chart's table has it whole."""
    longest = _LONGEST_IN_CAPITALS if name == name.upper() else _LONGEST_NAME
    return name if len(name) <= longest else f"{name[: longest - 1]}…"


def _label(cell: Cell) -> str:
    """Millions are written as on the axis, so that a label fits beside its bar."""
    if not isinstance(cell, Decimal | float | int):
        return _plain(_written(cell))
    number, _, word = rounded(cell).partition(" ")
    return number + word[:1].upper()


def _drawn(cell: Cell) -> float | None:
    value = magnitude(cell)
    return value * 1e4 if value and isinstance(cell, Rate) and cell.unit != "%" else value


def _with_room_for_labels(chart: Chart) -> list[float]:
    ends = steps = [_drawn(value) or 0.0 for own in chart.series for value in own.values]
    if chart.kind == "waterfall":
        ends = [sum(ends[: at + 1]) for at in range(len(ends) - 1)] + ends[-1:]
    low, high = min([0.0, *ends]), max([0.0, *ends])
    room = 0.2 * (high - low) or 1.0
    # The label of a fall stands to its left.
    falls = [end for end, step in zip(ends, steps, strict=True) if step < 0]
    return [min([low, *(end - room for end in falls)]), high + room]


def _bar(series: Series) -> Spec:
    return {
        "name": _plain(series.name),
        "orientation": "h",
        "y": list(range(len(series.values))),
        "x": [_drawn(value) for value in series.values],
        "text": [_label(value) for value in series.values],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertemplate": "%{text}",
    }


def _bars(chart: Chart) -> Iterator[Spec]:
    inside: Spec = {"textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
    inside["insidetextfont"] = {"color": "#fff"}
    for series, colour in zip(chart.series, cycle(COLOURS)):
        bar = _bar(series) | {"type": "bar", "marker": {"color": colour}}
        if series.style == "dashed":
            yield _level(bar, colour)
        else:
            yield bar | inside if chart.kind == "stack" else bar


def _level(bar: Spec, colour: str) -> Spec:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": bar["name"],
        "x": [x for x in bar["x"] for _ in range(2)],
        "y": [y + side for y in bar["y"] for side in (-0.5, 0.5)],
        "line": {"color": colour, "width": 2, "dash": "dash"},
        "hoverinfo": "skip",
    }


def _waterfall(chart: Chart) -> Spec:
    colours = {"totals": COLOURS[0], "increasing": _RISE, "decreasing": _FALL}
    return _bar(chart.series[0]) | {
        "type": "waterfall",
        "measure": ["absolute", *["relative"] * (len(chart.x) - 2), "absolute"],
        "connector": {"line": {"color": "#b8c0c9", "width": 1}},
        **{role: {"marker": {"color": colour}} for role, colour in colours.items()},
    }


def _lines(chart: Chart) -> Iterator[Spec]:
    def trace(series: Series) -> Spec:
        return {
            "type": "scatter",
            "mode": "markers" if series.style == "points" else "lines",
            "name": _plain(series.name),
            "x": [_drawn(x) for x in chart.x],
            "y": [_drawn(value) for value in series.values],
            "text": [_plain(_written(value)) for value in series.values],
            "hovertemplate": "%{text}",
        }

    for band in chart.bands:
        edge = {"line": {"width": 0}, "hoverinfo": "skip", "hovertemplate": ""}
        yield trace(band.low) | edge
        yield trace(band.high) | edge | {"fill": "tonexty", "fillcolor": _shade(1)}
    for series, colour in zip(chart.series, cycle(COLOURS)):
        line = {
            "color": colour,
            "width": 2,
            "dash": "dash" if series.style == "dashed" else "solid",
        }
        drawn = trace(series) | {"line": line, "marker": {"color": colour, "size": 5}}
        if series.errors:
            if series.style == "line" and len(chart.x) <= _FEW_POINTS:
                drawn["mode"] = "lines+markers"
            reach = [2 * (_drawn(error) or 0.0) for error in series.errors]
            drawn["error_y"] = {"array": reach, "color": colour, "thickness": 0.7, "width": 0}
        yield drawn
