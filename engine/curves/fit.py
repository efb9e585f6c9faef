"""What a bootstrap gives: a curve, and the quotes that it could not meet."""

from dataclasses import dataclass

from engine.errors import Problem
from engine.market import RateCurve


@dataclass(frozen=True)
class Fit:
    curve: RateCurve | None
    """None if no quote could be met."""
    unmet: tuple[Problem, ...] = ()
    """Each field is the quote's place within its curve, as in swap_rates.5Y."""
