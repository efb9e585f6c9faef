"""The jump in FX rates and assets at one client's default.

It reaches that client's claim alone, and no drift makes up for it beforehand. So the market's
paths depend on no client, and each client can still be valued without the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from engine.arrays import Array
from engine.simulation.drivers import STATE, UNIT, Level, Source


@dataclass(frozen=True)
class Jump:
    sizes: Mapping[str, float]
    """By factor: the relative move of its level."""

    def __bool__(self) -> bool:
        return any(self.sizes.values())

    def of_currency(self, currency: str) -> float:
        return self.sizes.get(f"fx:{currency}", 0.0)

    def scale(self, source: Source) -> float:
        """The factor on a source's unit. A level that is already fixed moves only as cash does."""
        driver = source.cash if isinstance(source, Level) else source
        own = self.sizes.get(f"asset:{driver.asset}", 0.0) if driver.asset else 0.0
        return (1 + self.of_currency(driver.currency)) * (1 + own)

    def applied(self, states: Array, rows: Mapping[Source, int], nodes: int) -> Array:
        """A copy of the market's states at the first nodes, as they are just after the jump."""
        jumped = states[:, :, :nodes].copy()
        for source, row in rows.items():
            jumped[row, UNIT] *= self.scale(source)
            if isinstance(source, Level):
                jumped[row, STATE] *= self.scale(source.asset) / self.scale(source.cash)
        return jumped
