"""Layout parts as HTML: a fragment for served pages, or one file that needs nothing else."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import jinja2
from markupsafe import Markup

from reports.layout import Cell, Chart, Part, Table, rounded
from reports.media.outline import title_of
from reports.media.plots import figure, legend

_HERE = Path(__file__).parent
_MOST_ROWS = 1000
_CHARACTERS_ACROSS = (95, 125)
"""What a printed page holds in the usual type, and in the smaller one."""


def _plotly_script() -> Path:
    """Found without importing Plotly's Python, which nothing here needs."""
    spec = find_spec("plotly")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("No module named 'plotly'")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


STYLESHEET = _HERE / "static" / "report.css"
CHART_SCRIPT = _HERE / "static" / "charts.js"
PLOTLY_SCRIPT = _plotly_script()


def fragment(parts: Iterable[Part], currency: str = "") -> Markup:
    """It runs no inline script. The page links the three files above, with Plotly's first."""
    listed = list(parts)
    # Line charts that follow one another stand side by side.
    runs = groupby(listed, lambda part: isinstance(part, Chart) and part.kind == "lines")
    return Markup(
        _template("parts.html").render(
            runs=[(are_lines, list(run)) for are_lines, run in runs],
            currency=currency or title_of(listed).currency,
        )
    )


def render(parts: Sequence[Part]) -> bytes:
    has_charts = any(isinstance(part, Chart) for part in parts)
    sources = (PLOTLY_SCRIPT, CHART_SCRIPT) if has_charts else ()
    scripts = [path.read_text(encoding="utf-8") for path in sources]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    page = _template("file.html").render(
        title=title_of(parts),
        body=fragment(parts),
        style=Markup(STYLESHEET.read_text(encoding="utf-8")),
        scripts=map(Markup, scripts),
        allowed=" ".join(f"'sha256-{digest}'" for digest in digests) or "'none'",
    )
    return page.encode()


def _is_amount(cell: Cell) -> bool:
    return isinstance(cell, Decimal | float | int)


def _headline(cell: Cell) -> str:
    return rounded(cell) if isinstance(cell, Decimal | float | int) else str(cell or "")


def _density(table: Table) -> int:
    """How many steps smaller its type must be to fit a printed page. Words wrap; figures do not."""
    rows = [*table.rows[:_MOST_ROWS], table.total]
    widths = (
        max(len(table.text(row[at])) if at < len(row) else 0 for row in rows) + 3
        for at in range(table.labels, len(table.columns))
    )
    across = 14 * table.labels + sum(widths)
    return sum(across > most for most in _CHARACTERS_ACROSS)


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "role": lambda part: "str" if isinstance(part, str) else type(part).__name__.lower(),
        "plot": figure,
        "legend": legend,
        "headline": _headline,
        "density": _density,
    }
    environment.tests["amount"] = _is_amount
    return environment.get_template(name, globals={"most_rows": _MOST_ROWS})
