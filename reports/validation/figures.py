"""Run the validation, and put what it finds in a document."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from engine.learning.choice import with_learner
from engine.options import Options
from engine.terms import DAYS_PER_YEAR
from engine.validation.distance import CLEARED, CONFIDENCE, SOURCES, figures_of, truth_of
from engine.validation.fitted import Fitted
from engine.validation.lines import Bias, Line, Plot, Section
from engine.validation.runner import findings
from engine.validation.verdict import FALSE_ALARMS, judge
from ledger.money import as_decimal
from ledger.store.reader import refused
from ledger.subject import Subject
from reports.documents import Document

RESULTS = ("pass", "inconclusive", "fail")
_OF_A_BIAS = "source", "estimate", "standard_error", "method"
_ACCURACIES = (0.0001, 0.5)


def check_accuracy(accuracy: float) -> None:
    least, most = _ACCURACIES
    if not least <= accuracy <= most:
        cause = f"{accuracy:g} is not between {least:g} and {most:g}."
        raise refused("--accuracy", cause, "Give a share of the figure: 0.01 is 1%.")


def figures(
    subject: Subject,
    options: Options,
    *,
    learner: str | None,
    accuracy: float,
    at: Sequence[dt.date],
) -> Document:
    portfolio = with_learner(subject.portfolio, learner)
    years = [(day - portfolio.date).days / DAYS_PER_YEAR for day in at]
    fitted, found = findings(portfolio, options, at=years, accuracy=accuracy)
    count = sum(len(section.lines) for section in found)
    sections = [_section(section, count) for section in found]
    counts = {result: sum(own["counts"][result] for own in sections) for result in RESULTS}
    own_learner = portfolio.model.learner_name == subject.portfolio.model.learner_name
    marks = subject.booked if own_learner else None
    biases = [bias for section in found for bias in section.biases]
    by_figure = {}
    for name in figures_of(portfolio):
        booked = as_decimal(marks.figures[name], portfolio.currency) if marks else None
        own = [bias for bias in biases if bias.figure == name]
        by_figure[name] = _figure(fitted, name, booked, own, not counts["fail"])
    days = (round(float(fitted.times[node]) * DAYS_PER_YEAR) for node in fitted.nodes)
    return {
        "passed": not counts["fail"],
        "counts": counts,
        "learner": portfolio.model.learner_name,
        "steps_per_year": portfolio.model.steps_per_year,
        "default_draws": portfolio.model.draws_per_path,
        "accuracy": accuracy,
        "confidence": CONFIDENCE,
        "false_alarm_chance": FALSE_ALARMS,
        "tested_dates": [(portfolio.date + dt.timedelta(days=day)).isoformat() for day in days],
        "figures": _plain(by_figure),
        "sections": _plain(sections),
    }


def _figure(
    fitted: Fitted, name: str, booked: Decimal | None, biases: list[Bias], sound: bool
) -> Document:
    value, error = getattr(fitted.valuation, name), fitted.valuation.standard_errors[name]
    truth = truth_of(value, error, biases, sound=sound)
    judged = value if booked is None else float(booked)
    within, measured = truth.farthest_from(judged), {bias.source for bias in truth.used}
    measured |= {"sample" for bias in truth.used if bias.holds_sample}
    if name in ("cva", "mva", *CLEARED) and not fitted.learns_exposure(cleared=name in CLEARED):
        measured.add("learner")  # Today's figure is then a plain mean.
    sources = [*SOURCES, *["ccp_margin"] * bool(fitted.run.services)]
    return {
        "booked": booked,
        "value": value,
        "standard_error": error,
        "truth": truth.estimate,
        "low": truth.low,
        "high": truth.high,
        "within": within,
        "within_share": within / judged if judged else None,
        "biases": [
            {key: getattr(bias, key) for key in _OF_A_BIAS}
            | {"used": any(bias is used for used in truth.used)}
            for bias in biases
        ],
        "not_measured": [source for source in sources if value and source not in measured],
    }


def _section(section: Section, count: int) -> Document:
    lines = [_line(line, section, count) for line in section.lines]
    counts = Counter(line["result"] for line in lines)
    return {
        "key": section.key,
        "title": section.title,
        "summary": section.summary,
        "counts": {result: counts[result] for result in RESULTS},
        "lines": lines,
        "curves": [_curves(plot) for plot in section.plots],
        "tables": [
            {
                "title": table.title,
                "columns": [{"name": name, "unit": unit} for name, unit in table.columns],
                "rows": table.rows,
            }
            for table in section.tables
        ],
        "notices": section.notes,
    }


def _curves(plot: Plot) -> Document:
    return {
        "title": plot.title,
        "x": {"name": plot.x_title, "unit": plot.x_unit},
        "y": {"name": plot.y_title or plot.title, "unit": plot.y_unit},
        "series": [
            {
                "name": own.name,
                "x_values": own.x,
                "y_values": own.y,
                "standard_errors": {} if own.errors is None else {"y_values": own.errors},
            }
            for own in plot.series
        ],
    }


def _line(line: Line, section: Section, count: int) -> Document:
    result, limit = judge(line, count)
    kept = "name", "years", "unit", "estimate", "reference", "standard_error", "allowance"
    return {key: getattr(line, key) for key in kept} | {
        "failing_side": line.fails.removesuffix(" side"),
        "limit": limit,
        "result": result,
        "remedy": (line.remedy or section.remedy) if result == "fail" else None,
    }


def _plain(found: Any) -> Any:
    """As JSON holds it: no NumPy types, and null for a number that is not finite."""
    found = found.tolist() if hasattr(found, "tolist") else found
    if isinstance(found, dict):
        return {key: _plain(own) for key, own in found.items()}
    if isinstance(found, list | tuple | range):
        return [_plain(own) for own in found]
    return None if isinstance(found, float) and not math.isfinite(found) else found
