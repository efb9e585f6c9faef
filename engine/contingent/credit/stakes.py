"""What the default of a reference name does to the swaps on it."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, Floats
from engine.contingent.credit.reference import Reference
from engine.contingent.credit.swaps import DefaultSwaps
from engine.contingent.credit.values import risky_values
from engine.simulation.jumps import Jump
from engine.terms import DAYS_PER_YEAR

AT_ONCE, IN_MARGIN_PERIOD = 0, 1
"""When the name defaults: with the party that is closed out, or after it."""


class Stake:
    """Some swaps on one name, in one currency. Amounts are discounted, and zero once it is dead."""

    def __init__(
        self, swaps: DefaultSwaps, reference: Reference, rows: Sequence[int], days: float
    ) -> None:
        world, grid = reference.world, reference.grid
        self._xp, self._currency = world.backend.xp, swaps.legs[rows[0]].currency
        terms = reference, self._currency, swaps.flows(rows), days, world.market.after(days)
        # A set may hold many names, and all their stakes are needed at once.
        self.closed = risky_values(*terms).value.astype(np.float32)
        """[node, side, path]: their value after the margin period, if the name lives through it."""
        self._unit = (world.cash(self._currency, grid) * reference.alive).astype(np.float32)
        self._payoffs = [swaps.payoffs(rows, grid.edges + d / DAYS_PER_YEAR) for d in (0, days / 2)]
        self._spans = swaps.payoffs, rows, grid.times

    def scale(self, market: Jump | None) -> float:
        return 1 + market.of_currency(self._currency) if market else 1.0

    def jump(self, when: int) -> Array:
        """[node, side, path]: the protection less the accrued premium, in place of `closed`."""
        return self._xp.asarray(self._payoffs[when][:, :, None]) * self._unit[:, None] - self.closed

    def mean_payoff(self, years: Floats) -> Array:
        """[node, path]: over some years from each node."""
        payoffs, rows, times = self._spans
        return self._xp.asarray(payoffs(rows, np.column_stack([times, times + years]))) * self._unit
