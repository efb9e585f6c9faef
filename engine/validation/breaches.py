"""Breach rates: how often fresh outcomes exceed initial margin, and the VaR under EC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

from engine.validation.breach_samples import (
    MOST_SETS,
    NEAR,
    Breaches,
    margin_breaches,
    margined_sets,
    var_breaches,
)
from engine.validation.breach_tally import BUCKETS, Rate
from engine.validation.fitted import Fitted
from engine.validation.lines import Line, Plot, Section, Series, Table, Unit

MARGIN_ERROR, VAR_ERROR, BUCKET_ERROR = 0.03, 0.05, 0.1
"""The errors in a quantile that are accepted: overall, as MVA and EC are held to, and in part."""

_NORMAL = NormalDist()
_FAINT = 0.01  # Of the heaviest date. A margin that has all but run off would flatten the plot.


@dataclass(frozen=True)
class _Quantile:
    name: str
    state: str
    """What its other buckets are of."""
    error: float
    found: Breaches


def allowance(rate: Rate, error: float) -> float:
    """On the side on which the rate lies: what such an error does to a normal law's, and atoms."""
    deviations = -_NORMAL.inv_cdf(rate.nominal)
    # A share of a quantile near the median would be no distance at all.
    shift = error * max(abs(deviations), 1.0)
    if rate.breached > rate.nominal:
        return _NORMAL.cdf(shift - deviations) - rate.nominal + rate.slight
    return min(rate.nominal - _NORMAL.cdf(-shift - deviations) + rate.tied, rate.nominal)


def breach_line(name: str, rate: Rate, error: float, paths_ratio: float) -> Line:
    """`paths_ratio` is the fresh paths over the fit's, whose own noise is in the rate too."""
    return Line(
        name=name,
        estimate=rate.breached,
        reference=rate.nominal,
        standard_error=rate.standard_error * math.sqrt(1 + paths_ratio),
        allowance=allowance(rate, error),
        unit="share",
        scale=2 * rate.nominal,
    )


def _groups(quantile: _Quantile) -> Iterator[tuple[str, Rate, float]]:
    """A single bucket would repeat the overall rate."""
    found = quantile.found
    if overall := found.by_prediction.overall():
        yield "overall", overall, quantile.error
    predicted = [(n, rate) for n, rate in enumerate(found.by_prediction.buckets(), 1) if rate]
    if len(predicted) > 1:
        for number, rate in predicted:
            yield f"quarter {number} of its size", rate, BUCKET_ERROR
    states = [rate for rate in found.by_state.buckets() if rate]
    if len(states) > 1:
        yield f"lowest {quantile.state}", states[0], BUCKET_ERROR
        yield f"highest {quantile.state}", states[-1], BUCKET_ERROR


def _series(name: str, points: list[tuple[float, Rate | None]]) -> tuple[Series, Series]:
    """The rate, and what it should be."""
    x, rates = [x for x, rate in points if rate], [rate for _, rate in points if rate]
    errors = [rate.standard_error for rate in rates]
    return (
        Series(name, x, [rate.breached for rate in rates], errors),
        Series("Nominal", x, [rate.nominal for rate in rates]),
    )


def _plots(fitted: Fitted, quantile: _Quantile) -> Iterator[Plot]:
    found, quarters = quantile.found, [float(n) for n in range(1, BUCKETS + 1)]
    least = _FAINT * max(tally.weight for tally in found.by_node.values())
    shown = sorted(node for node, tally in found.by_node.items() if tally.weight >= least)
    dates = [(float(fitted.times[node]), found.by_node[node].overall()) for node in shown]
    by_date = Plot(
        title=f"Breaches of {quantile.name} by date",
        x_title="Years from today",
        y_title="Breach rate",
        y_unit="share",
        series=_series("Breached", dates),
    )
    (predicted, nominal), (by_state, _) = (
        _series(f"By {name}", list(zip(quarters, tally.buckets(), strict=True)))
        for name, tally in (("its size", found.by_prediction), (quantile.state, found.by_state))
    )
    level = replace(nominal, x=[1.0, float(BUCKETS)], y=[nominal.y[0], nominal.y[-1]])
    yield replace(
        by_date,
        title=f"Breaches of {quantile.name} by bucket",
        x_title="Quarter, from the lowest",
        x_unit="count",
        series=[predicted, by_state, level],
    )
    yield by_date


def _table(quantiles: list[_Quantile]) -> Iterator[Table]:
    rows: list[list[str | float]] = [
        [name, quantile.name, rate.nominal, rate.breached, rate.standard_error]
        for quantile in quantiles
        for name, tally in sorted(quantile.found.by_set.items())
        if (rate := tally.overall())
    ]
    columns: list[tuple[str, Unit]] = [("Netting set", "text"), ("Margin", "text")]
    columns += [(title, "share") for title in ("Nominal", "Breached", "Standard error")]
    if rows:
        yield Table(title="Breaches of initial margin by netting set", columns=columns, rows=rows)


def breach_section(fitted: Fitted) -> Section:
    sought = [
        _Quantile(f"IM {side}", "volatility", MARGIN_ERROR, found)
        for side, found in margin_breaches(fitted).items()
    ]
    sought.append(_Quantile("VaR", "funding need", VAR_ERROR, var_breaches(fitted)))
    quantiles = [quantile for quantile in sought if quantile.found.by_node]
    paths_ratio = fitted.fresh.run.world.paths / fitted.run.world.paths

    notes, sets = [], len(margined_sets(fitted.run))
    if len(quantiles) < len(sought) and not any(quantile.found.by_set for quantile in quantiles):
        notes.append("No netting set has initial margin that is learned.")
    if sets > MOST_SETS:
        notes.append(f"IM is that of the {MOST_SETS} largest of the {sets:,} sets that call it.")
    if not sought[-1].found.by_node:
        notes.append("Nothing is at risk on any path, so there is no VaR to breach.")
    return Section(
        key="breaches",
        title="Breach rates",
        summary="How often fresh outcomes exceed each learned quantile, over the life of the book "
        "and in buckets of each date's scenarios. The allowance is what an error in the quantile "
        f"would do: {MARGIN_ERROR:.0%} for IM, {VAR_ERROR:.0%} for the VaR under EC, and "
        f"{BUCKET_ERROR:.0%} in a bucket. Losses within {NEAR:.0%} of EC from the VaR add to it.",
        remedy="Use more paths, and for the VaR more default_draws. If the gap stays, the learner "
        "misses how the tail depends on the state: try another with --learner.",
        lines=[
            breach_line(f"{quantile.name} breached, {group}", rate, error, paths_ratio)
            for quantile in quantiles
            for group, rate, error in _groups(quantile)
        ],
        plots=[plot for quantile in quantiles for plot in _plots(fitted, quantile)],
        tables=list(_table(quantiles)),
        notes=notes,
    )
