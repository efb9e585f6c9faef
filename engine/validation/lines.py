"""What a section of the validation finds, as plain data: lines to judge, plots and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from engine.simulation.draws import BATCHES

Unit = Literal["money", "share", "number", "count", "years", "text"]
"""A share of 0.025 is shown as 2.5%."""
Figure = Literal["cva", "fva", "mva", "ec", "kva", "ccva", "cmva"]


@dataclass(frozen=True, kw_only=True)
class Line:
    """One check. A section measures it, and `engine.validation.verdict` judges it."""

    name: str
    estimate: float
    reference: float
    standard_error: float
    """Of the estimate less the reference."""
    allowance: float = 0.0
    """The gap that is accepted with no noise at all."""
    unit: Unit = "money"
    years: float | None = None
    """The date that it is about, from today."""
    fails: Literal["either side", "above", "below"] = "either side"
    """Where the estimate must not lie, as seen from the reference."""
    scale: float | None = None
    """A gap that would be gross; the reference's size unless given. A line that could not see
    such a gap through its error bar is inconclusive."""
    freedom: int = BATCHES - 1
    """The degrees of freedom of the standard error."""
    remedy: str = ""
    """What to do if it fails, where that is not its section's remedy."""


@dataclass(frozen=True, kw_only=True)
class Bias:
    """A measure of today's figure less its true value, from one source. It is in money."""

    figure: Figure
    source: Literal["time_step", "sample", "learner", "ccp_margin"]
    estimate: float
    standard_error: float
    method: str
    """A few words, such as "nested Monte Carlo"."""
    holds_sample: bool = False
    """It is measured on other paths than the figure's, so the sample's bias is part of it."""


@dataclass(frozen=True)
class Series:
    name: str
    x: Sequence[float]
    y: Sequence[float]
    errors: Sequence[float] | None = None
    """The standard error of each y."""


@dataclass(frozen=True, kw_only=True)
class Plot:
    title: str
    x_title: str
    y_title: str
    series: Sequence[Series]
    x_unit: Unit = "years"
    y_unit: Unit = "money"


@dataclass(frozen=True, kw_only=True)
class Table:
    title: str
    columns: Sequence[tuple[str, Unit]]
    rows: Sequence[Sequence[str | float | None]]


@dataclass(frozen=True, kw_only=True)
class Section:
    key: str
    """Names it in JSON, for good."""
    title: str
    summary: str
    """What it tests and how, in a sentence or two."""
    remedy: str
    """What to do about a line that fails."""
    lines: Sequence[Line] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    biases: Sequence[Bias] = ()
    notes: Sequence[str] = ()
    """Findings in words, and what was left out for this book and why."""
