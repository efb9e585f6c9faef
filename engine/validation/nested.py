"""Nested Monte Carlo: the learned CVA, initial margin and EC against inner simulations."""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.clearing.plan import CLIENTS
from engine.validation.breach_samples import margined_sets
from engine.validation.capital_bias import capital_biases
from engine.validation.fitted import Fitted
from engine.validation.lines import Bias, Line, Plot, Section, Series, Table
from engine.validation.nested_book import Plan, fit_errors, nested_book
from engine.validation.nested_estimators import Comparison, mean_and_error
from engine.validation.nested_margin import (
    BY_MARGIN,
    HIGHEST_LEVEL,
    MOST_SETS,
    NestedMargin,
    levels_of,
    nested_margin,
    nested_service_margin,
)
from engine.validation.service_bias import service_biases
from engine.validation.services import reserve_name
from engine.validation.twin import allowance_for
from engine.validation.twin_estimator import error_of_root

MEAN_ALLOWANCE = 0.03
_GROSS, _MOST_DOUBT = 0.5, 0.2
_QQ_LEVELS = (np.arange(50) + 0.5) / 50
_STAGE = "nested Monte Carlo"


@dataclass
class _Found:
    lines: list[Line] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    rows: list[list[str | float | None]] = field(default_factory=list)
    biases: list[Bias] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, years: float, found: Comparison, inner: int) -> None:
        if not (found.learned.any() or found.nested.value.any()):
            return
        mean, by_path = lines_of(name, years, found)
        noise = math.sqrt(float((found.inner_noise**2).mean()))
        shares = by_path.estimate, noise / found.size, found.doubt / found.size
        self.lines += [mean, by_path]
        self.plots.append(_qq_plot(name, years, found))
        self.rows.append(
            [name, years, len(found.learned), inner, mean.estimate, mean.reference, *shares]
        )


def nested_section(fitted: Fitted) -> Section:
    found, plan, books = _Found(), Plan.of(fitted), []
    if fitted.nodes:
        errors = fit_errors(fitted)
        for done, node in enumerate(fitted.nodes):
            fitted.report(_STAGE, done, len(fitted.nodes) + 1)
            books.append(nested_book(fitted, node, plan, errors[node]))
        dated = list(zip(fitted.times[fitted.nodes].tolist(), books, strict=True))
        for years, book in dated:
            found.add("CVA + MVA", years, book.reserve, plan.inner_paths)
        for key, clearing in fitted.run.services.items():
            for years, book in (each for each in dated if key in each[1].services):
                found.add(reserve_name(clearing), years, book.services[key], plan.inner_paths)
        fitted.report(_STAGE, len(books), len(books) + 1)
        _margin(fitted, found)
        _service_margin(fitted, found)
        for years, book in dated:
            found.add("EC", years, book.ec, plan.inner_paths * plan.draws)
        if not all(_resolved(book.ec) for book in books):
            found.notes.append(
                f"At some dates {plan.inner_paths} inner paths are too few for the tail behind EC. "
                "Its lines there say little."
            )
        found.biases += capital_biases(fitted)
    else:
        found.notes.append("The book has no date between today and its last to nest at.")
    found.biases += service_biases(fitted)
    table = Table(
        title="Learned against nested",
        columns=[
            ("Figure", "text"),
            ("Years", "years"),
            ("Outer states", "count"),
            ("Inner samples", "count"),
            ("Mean learned", "money"),
            ("Mean nested", "money"),
            ("Pathwise error", "share"),
            ("Inner noise", "share"),
            ("Inner bias allowed", "share"),
        ],
        rows=found.rows,
    )
    return Section(
        key="nested",
        title="Nested Monte Carlo",
        summary=f"From each of {plan.states:,} fresh states, {plan.inner_paths} inner paths find "
        "CVA + MVA and EC again, and many margin periods find initial margin. The losses behind "
        "nested EC still hold the learned reserves of a year later and the learned funding cost.",
        remedy="The learned values miss the inner simulation. Raise paths and default_draws, or "
        "try another learner.",
        lines=found.lines,
        plots=found.plots,
        tables=[table] if found.rows else [],
        biases=found.biases,
        notes=found.notes,
    )


def lines_of(name: str, years: float, found: Comparison) -> tuple[Line, Line]:
    """The mean over the states, and the root-mean-square error state by state."""
    nested, size = float(found.nested.value.mean()), found.size
    level = max(nested, found.least_size)
    mean = Line(
        name=f"{name}, mean against nested",
        years=years,
        estimate=float(found.learned.mean()),
        reference=nested,
        standard_error=found.mean_gap()[1],
        allowance=MEAN_ALLOWANCE * level + found.doubt,
        scale=max(level - found.doubt, 0.0),
    )
    square, square_error = (part / size**2 for part in found.squared_error())
    error, doubt = math.sqrt(max(square, 0.0)), found.pathwise_doubt / size
    allowance = allowance_for(found.sampling_error / size) + doubt
    by_path = Line(
        name=f"{name}, pathwise error against nested",
        years=years,
        unit="share",
        estimate=error,
        reference=0.0,
        standard_error=error_of_root(error, square_error, allowance),
        allowance=allowance,
        fails="above",
        scale=max(_GROSS - doubt, 0.0),
    )
    return mean, by_path


def _qq_plot(name: str, years: float, found: Comparison) -> Plot:
    """Inner noise widens the nested values, so the like of it is added to the learned ones."""

    def quantiles(values: Floats) -> list[float]:
        return list(np.quantile(values, _QQ_LEVELS).tolist())

    nested, blurred = quantiles(found.nested.value), found.learned + found.inner_noise
    return Plot(
        title=f"{name} at year {years:.3g}: QQ plot",
        x_title="Nested",
        y_title="Learned",
        x_unit="money",
        series=[
            Series("Learned", nested, quantiles(found.learned)),
            Series("Learned, with the inner noise added", nested, quantiles(blurred)),
        ],
    )


def _margin(fitted: Fitted, found: _Found) -> None:
    ruled = [(key, p) for key, p in margined_sets(fitted.run) if levels_of(p)]
    sets = [(key, p) for key, p in ruled if max(levels_of(p).values()) <= HIGHEST_LEVEL]
    sets = sets[:MOST_SETS]
    if len(sets) < len(ruled):
        found.notes.append(
            f"Initial margin is nested for {len(sets)} of the {len(ruled):,} netting sets that "
            f"call it: the {MOST_SETS} largest, at levels up to {HIGHEST_LEVEL:.2%}."
        )
    if not sets:
        return
    _add_margin(fitted, found, margin := nested_margin(fitted, sets))
    if len(sets) == len(ruled):
        for figure, (effects, doubt) in zip(BY_MARGIN, margin.effects, strict=True):
            if effects.any():
                estimate, error = mean_and_error(effects)
                error = math.hypot(error, float(doubt.mean()))
                bias = Bias(
                    figure=figure,
                    source="learner",
                    estimate=estimate,
                    standard_error=error,
                    method="nested initial margin",
                    holds_sample=figure in ("mva", "cmva"),
                )
                found.biases.append(bias)


def _service_margin(fitted: Fitted, found: _Found) -> None:
    for key, clearing in fitted.run.services.items():
        name = clearing.service.name
        if clearing.service.rules.im_level <= HIGHEST_LEVEL:
            _add_margin(fitted, found, nested_service_margin(fitted, key))
        else:
            found.notes.append(
                f"IM at {name} is not nested: its level is above {HIGHEST_LEVEL:.2%}."
            )
        found.notes.append(
            f"At {name}, the members' IM is tested by its breaches alone, and the inner paths "
            "share the engine's fund and waterfall."
        )
        if any(holding.account == CLIENTS for holding in clearing.holdings):
            found.notes.append(
                f"At {name}, a client's deals fade from the bank's account with its chance of "
                "survival, and not at its default. No check measures that."
            )


def _add_margin(fitted: Fitted, found: _Found, margin: NestedMargin) -> None:
    for side in sorted(margin.sums):
        for node in fitted.nodes:
            compared = margin.at(side, node, fitted.portfolio.model.paths)
            found.add(f"IM {side}", float(fitted.times[node]), compared, margin.periods)


def _resolved(found: Comparison) -> bool:
    """A correction for few samples is of first order, and means little once it is large."""
    return found.doubt < _MOST_DOUBT * found.size
