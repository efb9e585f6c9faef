"""Where a figure's true value lies, from its standard error and the biases that were measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from scipy.special import stdtrit

from engine.simulation.draws import BATCHES
from engine.validation.lines import Bias

CONFIDENCE = 0.95
FIGURES = ("kva", "cva", "fva", "mva", "ec")
SOURCES = ("time_step", "sample", "learner")

_ERRORS = float(stdtrit(BATCHES - 1, (1 + CONFIDENCE) / 2))


@dataclass(frozen=True)
class Truth:
    estimate: float
    """The figure less its signed biases."""
    low: float
    high: float
    used: tuple[Bias, ...]

    def farthest_from(self, figure: float) -> float:
        return max(figure - self.low, self.high - figure)


def truth_of(
    value: float, standard_error: float, biases: Iterable[Bias], *, sound: bool = True
) -> Truth:
    """Sources add. The measures of one source are rivals, and the tightest stands for them.

    That holds for small errors. Unless the figure is `sound`, two sources may see the same large
    one, so no bias corrects it, and each widens the range.
    """
    measured = [bias for bias in biases if math.isfinite(bias.estimate + bias.standard_error)]
    rivals = ([bias for bias in measured if bias.source == source] for source in SOURCES)
    used = tuple(min(own, key=_reach) for own in rivals if own)
    signed = [bias for bias in used if not bias.bound]
    estimate = value - sound * sum(bias.estimate for bias in signed)
    noise = math.hypot(standard_error, *(bias.standard_error for bias in signed))
    reach = _ERRORS * noise + sum(_reach(bias) for bias in used if bias.bound)
    reach += (not sound) * sum(abs(bias.estimate) for bias in signed)
    # None of the figures can be negative.
    estimate, low, high = (max(at, 0.0) for at in (estimate, estimate - reach, estimate + reach))
    return Truth(estimate, low, high, used)


def _reach(bias: Bias) -> float:
    """How much it leaves unknown."""
    return max(bias.bound * bias.estimate + _ERRORS * bias.standard_error, 0.0)
