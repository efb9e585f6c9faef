"""EC and initial margin as single term structures, beside the means of the pathwise ones.

A shortfall given the state averages to no more than the shortfall of all the states together, and
a quantile is no more than the shortfall beyond it. Those are the bounds that are tested.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array, Floats
from engine.exposure.position import Position
from engine.run import Run
from engine.simulation.grid import AFTER
from engine.validation.breach_samples import margined_sets, margins_of
from engine.validation.fitted import Fitted, Fresh, mean_and_error
from engine.validation.lines import Line, Plot, Section, Series, Table
from engine.validation.services import accounts_of, house_of

_MOST_SETS = 12


@dataclass
class _Found:
    lines: list[Line] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    columns: dict[str, list[float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def compare(self, title: str, years: Floats, pathwise: Floats, single: Floats) -> None:
        curves = {"Mean of pathwise": pathwise.tolist(), "Unconditional": single.tolist()}
        series = [Series(name, years.tolist(), y) for name, y in curves.items()]
        self.plots.append(Plot(title=title, x_title="Years", y_title="", series=series))
        self.columns |= {f"{title}: {name.lower()}": y for name, y in curves.items()}


def term_structure_section(fitted: Fitted) -> Section:
    fitted.report("term structures", 0, 1)
    found, fresh = _Found(), fitted.many_fresh()
    _capital(fitted, fresh, found)
    _margin(fitted, fresh.run, found)
    rows: list[list[str | float]] = [
        [name, *(values[node] for node in (0, *fitted.nodes))]
        for name, values in found.columns.items()
    ]
    dates = [f"Year {fitted.times[node]:.3g}" for node in fitted.nodes]
    return Section(
        key="term_structures",
        title="Term structures",
        summary="The books find EC and initial margin in each scenario. Here their means on "
        f"{fresh.run.world.paths:,} fresh paths stand beside one figure for all the scenarios of "
        "a date, whose shortfall they cannot exceed. Today the two kinds of EC are the same.",
        remedy="The learned tail is out by more than theory allows. Raise paths and default_draws, "
        "or try another learner.",
        lines=found.lines,
        plots=found.plots,
        tables=[
            Table(
                title="Pathwise and unconditional",
                columns=[("Term structure", "text"), *((d, "money") for d in ("Today", *dates))],
                rows=rows,
            )
        ],
        notes=found.notes,
    )


def _tail(fitted: Fitted, losses: Array, level: float) -> tuple[float, Array]:
    """The quantile of all the scenarios, and the label whose mean is the shortfall beyond it."""
    xp, rank = fitted.backend.xp, min(math.ceil(level * len(losses)), len(losses)) - 1
    quantile = float(xp.partition(losses, rank)[rank])
    return quantile, quantile + xp.maximum(losses.astype(np.float64) - quantile, 0.0) / (1 - level)


def _capital(fitted: Fitted, fresh: Fresh, found: _Found) -> None:
    level = fitted.portfolio.es_level
    pathwise, single = np.zeros((2, len(fitted.times)))
    for node, years in enumerate(fitted.times[:-1].tolist()):
        _, label = _tail(fitted, fresh.year_loss[node], level)
        pathwise[node] = float(fresh.ec[node].mean(dtype=np.float64))
        single[node] = max(float(label.mean()), 0.0)
        if node in (0, *fitted.nodes):
            errors = (
                mean_and_error(fresh.run, fresh.ec[node] - label)[1],
                fitted.error_of_fit(label, fresh.run),
            )
            name = "Mean EC, against the unconditional" if node else "EC, against fresh paths"
            found.lines.append(
                Line(
                    name=name,
                    years=years,
                    estimate=pathwise[node],
                    reference=single[node],
                    standard_error=math.hypot(*errors, 3 * fitted.one_default / (1 - level)),
                    allowance=fitted.accuracy * single[node],
                    fails="above" if node else "either side",
                    scale=max(single[node], pathwise[node]),
                )
            )
    found.compare("EC", fitted.times, pathwise, single)


def _margins(
    run: Run, sets: list[tuple[str, Position]]
) -> Iterator[tuple[str, float, Array, Array]]:
    """The side, the level, the margin and the move: of some sets, and of the bank's accounts."""
    for key, position in sets:
        yield from (found[:4] for found in margins_of(run, key, position))
    for key, clearing in run.services.items():
        side, level = f"posted at {clearing.service.name}", clearing.service.rules.im_level
        own = (account for account in accounts_of(house_of(run, key)) if account.is_the_banks)
        yield from ((side, level, account.margin, account.owed) for account in own)


def _margin(fitted: Fitted, run: Run, found: _Found) -> None:
    xp, nodes = fitted.backend.xp, len(fitted.times)
    ruled = margined_sets(run)
    if len(ruled) > _MOST_SETS:
        found.notes.append(
            f"Initial margin is that of the {_MOST_SETS} largest of the {len(ruled):,} netting "
            "sets that call it."
        )
    sums: dict[str, Array] = {}
    for side, level, margin, move in _margins(run, ruled[:_MOST_SETS]):
        if side not in sums:
            sums[side] = xp.zeros((3, nodes, run.world.paths))
        for node in range(len(margin)):
            quantile, label = _tail(fitted, move[node, AFTER], level)
            sums[side][0, node] += margin[node, AFTER]
            sums[side][1, node] += max(quantile, 0.0)
            sums[side][2, node] += label if float(label.mean()) > 0 else 0.0
    for side, (margin, quantile, label) in sums.items():
        means = (fitted.backend.to_host(rows.mean(axis=1)) for rows in (margin, quantile))
        found.compare(f"IM {side}", fitted.times, *means)
        for node in (node for node in fitted.nodes if float(label[node].mean())):
            error = mean_and_error(run, margin[node] - label[node])[1]
            found.lines.append(
                Line(
                    name=f"Mean IM {side}, against the shortfall",
                    years=float(fitted.times[node]),
                    estimate=float(margin[node].mean()),
                    reference=float(label[node].mean()),
                    standard_error=math.hypot(error, fitted.error_of_fit(label[node], run)),
                    allowance=fitted.accuracy * float(label[node].mean()),
                    fails="above",
                )
            )
