"""Sensitivities by central differences of whole valuations, on common paths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from engine.portfolio import Portfolio
from engine.risk.bumps import Bump, Rung
from engine.risk.revaluing import Change


@dataclass(frozen=True)
class Sensitivity:
    bump: Bump
    slope: Change
    """For a rise of one unit."""
    up: Change | None
    down: Change | None
    """The whole changes that the bump makes each way, with their convexity."""
    tenors: dict[str, Change]
    """The parts of the slope, by pillar."""


def sensitivity(
    bump: Bump, ladder: Sequence[Rung], change_to: Callable[[Portfolio], Change]
) -> Sensitivity:
    """With no ladder it is not split. The last rung of one is the whole bump."""
    tenors, before = {}, None
    for rung in ladder or [bump.whole()]:
        up, down = change_to(rung.up), change_to(rung.down)
        slope = (up - down) / (bump.up + bump.down)
        tenors[rung.pillar], before = slope - before if before else slope, slope
    ways = up if bump.up else None, down if bump.down else None
    return Sensitivity(bump, slope, *ways, tenors if ladder else {})
