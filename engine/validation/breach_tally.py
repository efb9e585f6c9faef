"""How often outcomes exceed a learned quantile, over many dates of the same paths.

A path's breaches on different dates are far from independent: its years overlap, and one default
breaches on every date of the year before it. So each batch of paths is summed over all its dates
first, and the error comes from the spread of the batches.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array, Floats
from engine.simulation.draws import BATCHES

BUCKETS = 4

_WEIGHT, _BREACHES, _SLIGHT, _TIES, _NOMINAL, _VARIANCE = range(6)
_SORTED = 2048


@dataclass(frozen=True)
class Outcomes:
    """Of one date. Each is [sample], and only samples with something at risk are given."""

    paths: Array
    """The path that each sample lies on."""
    breached: Array
    slight: Array
    """The part of a breach that need not count, since it is next to the quantile."""
    tied: Array
    """No breach, but so near that it may count as one."""
    tail: float
    """The chance of a breach that the quantile stands for."""
    weight: float
    """Of each sample, against those of other dates."""


@dataclass(frozen=True)
class Rate:
    breached: float
    nominal: float
    slight: float
    tied: float
    """At most the nominal rate on each date, so that one date's atom does not excuse another."""
    standard_error: float
    """Of `breached` less `nominal`."""


@dataclass(frozen=True)
class Tally:
    _sums: Floats = field(default_factory=lambda: np.zeros((6, BUCKETS, BATCHES)))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self._sums + other._sums)

    @classmethod
    def of(cls, outcomes: Outcomes, key: Array) -> "Tally":
        """Buckets are quarters of `key` on this date. Equal keys share one, the lowest."""
        few = key[:: len(key) // _SORTED + 1]
        edges = np.quantile(few, np.arange(1, BUCKETS) / BUCKETS)
        slots = sum(key > edge for edge in edges) * BATCHES + outcomes.paths % BATCHES
        count, breached, slight, tied = (
            np.bincount(slots, each, BUCKETS * BATCHES).reshape(BUCKETS, BATCHES)
            for each in (None, outcomes.breached, outcomes.slight, outcomes.tied)
        )
        tail, weight = outcomes.tail, outcomes.weight
        ties, nominal = tied.sum(axis=1, keepdims=True), tail * count.sum(axis=1, keepdims=True)
        tied = tied * nominal / np.maximum(np.maximum(ties, nominal), 1e-300)
        variance = weight * tail * (1 - tail) * count
        return cls(weight * np.stack([count, breached, slight, tied, tail * count, variance]))

    @property
    def weight(self) -> float:
        return float(self._sums[_WEIGHT].sum())

    def overall(self) -> Rate | None:
        return _rate(self._sums.sum(axis=1))

    def buckets(self) -> list[Rate | None]:
        """From the lowest key up. One that holds no sample has no rate."""
        return [_rate(self._sums[:, bucket]) for bucket in range(BUCKETS)]


def _rate(sums: Floats) -> Rate | None:
    totals = sums.sum(axis=1).tolist()
    if not (weight := totals[_WEIGHT]):
        return None
    breached, slight, tied, nominal = (total / weight for total in totals[_BREACHES:_VARIANCE])
    # A rate that is too high is judged without its slight breaches, and so without their noise.
    gaps = sums[_BREACHES] - (breached > nominal) * sums[_SLIGHT] - sums[_NOMINAL]
    excess = gaps - gaps.sum() / weight * sums[_WEIGHT]
    # Batches with hardly a breach have no spread, so independent samples set the least error.
    variance = max(BATCHES * float(excess.var(ddof=1)), totals[_VARIANCE])
    return Rate(breached, nominal, slight, tied, math.sqrt(variance) / weight)
