"""Where a figure's true value lies, from its standard error and the biases that were measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scipy.special import stdtrit

from engine.portfolio import Portfolio
from engine.simulation.draws import BATCHES
from engine.validation.lines import Bias, Figure

CONFIDENCE = 0.95
FIGURES: tuple[Figure, ...] = ("kva", "cva", "fva", "mva", "ec")
CLEARED: tuple[Figure, ...] = ("ccva", "cmva")
SOURCES = ("time_step", "sample", "learner")


@dataclass(frozen=True)
class Truth:
    estimate: float
    """The figure less its biases."""
    low: float
    high: float
    used: tuple[Bias, ...]

    def farthest_from(self, figure: float) -> float:
        return max(figure - self.low, self.high - figure)


def figures_of(portfolio: Portfolio, usual: tuple[Figure, ...] = FIGURES) -> tuple[Figure, ...]:
    """With the cleared parts of CVA and MVA, once the bank has joined a service."""
    return usual + CLEARED if portfolio.services else usual


def errors_to_cover(freedom: int = BATCHES - 1) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def truth_of(
    value: float, standard_error: float, biases: Iterable[Bias], *, sound: bool = True
) -> Truth:
    """Each source is measured once, and they add.

    That holds for small errors. Unless the figure is `sound`, two sources may see the same large
    one, so no bias corrects it, and each widens the range.
    """
    used = [bias for bias in biases if math.isfinite(bias.estimate + bias.standard_error)]
    if any(bias.holds_sample for bias in used):
        used = [bias for bias in used if bias.source != "sample"]
    estimate = value - sound * sum(bias.estimate for bias in used)
    reach = errors_to_cover() * math.hypot(standard_error, *(bias.standard_error for bias in used))
    reach += (not sound) * sum(abs(bias.estimate) for bias in used)
    # None of the figures can be negative.
    estimate, low, high = (max(at, 0.0) for at in (estimate, estimate - reach, estimate + reach))
    return Truth(estimate, low, high, tuple(used))
