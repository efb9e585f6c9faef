"""KVA under other hurdle rates, from a valuation's own profile of EC. Nothing is simulated.

EC hardly depends on the hurdle rate. So the KVA equation is solved along the mean EC at the other
rate, and scaled to meet the pathwise figure at the rate that was valued.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

HIGHEST_RATE = 10.0
_TRIAL_RATES = (0.0, *np.geomspace(0.002, HIGHEST_RATE, 24).tolist())
_HALVINGS = 40


@dataclass(frozen=True)
class CapitalProfile:
    """From a valuation: its `years` and `ec` profiles, its KVA, and the hurdle rate behind it."""

    years: Sequence[float]
    ec: Sequence[float]
    kva: float
    hurdle_rate: float

    def kva_at(self, rate: float) -> float:
        valued = self._along_the_mean(self.hurdle_rate)
        return self._along_the_mean(rate) * (self.kva / valued if valued > 0 else 1.0)

    def kva_as_liability(self) -> float:
        """Were the margin a liability, it would absorb no loss: all of EC earns the hurdle."""
        return self.hurdle_rate * float(np.trapezoid(self.ec, self.years))

    def _along_the_mean(self, rate: float) -> float:
        kva = 0.0
        for later in range(len(self.years) - 1, 0, -1):
            share = -math.expm1(-rate * (self.years[later] - self.years[later - 1]) / 2)
            for ec in (self.ec[later], self.ec[later - 1]):
                kva += share * max(ec - kva, 0.0)
        return kva


def implied_hurdle_rate(kva_at: Callable[[float], float], margin: float) -> float | None:
    """The lowest rate at which a KVA, or a change in KVA, equals a margin; None if there is none.

    There is none when the margin has the wrong sign, or exceeds all the capital that it pays for.
    """
    if margin == 0:
        return 0.0 if any(map(kva_at, _TRIAL_RATES)) else None
    low = 0.0
    for high in _TRIAL_RATES[1:]:
        if kva_at(high) / margin >= 1:
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (low, middle) if kva_at(middle) / margin >= 1 else (middle, high)
            return high
        low = high
    return None
