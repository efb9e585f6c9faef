"""A quantile or a shortfall from a few inner samples, and learned values set against them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats

_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3 / 8, 1 / 2
"""The plotting positions at which an order statistic has no bias, for each shape of tail."""


class Inner(NamedTuple):
    """By state: an estimate from inner samples, and how large a bias may be left in it."""

    value: Floats
    doubt: Floats


def tail_count(samples: int, level: float) -> int:
    """So many of the largest samples decide `quantile_of`."""
    return min(math.ceil((1 - level) * samples) + 2, samples)


def quantile_of(largest: Floats, samples: int, level: float) -> Inner:
    """From the largest of some independent samples, [..., rank] and rising. Floored at zero."""

    def at(position: float) -> Floats:
        rank = max((1 - level) * (samples + 1 - 2 * position) + position, 1.0)
        higher, lower = largest[..., -int(rank)], largest[..., -int(rank) - 1]
        return np.maximum(higher + (rank - int(rank)) * (lower - higher), 0.0)

    value = at(_NORMAL_TAIL)
    return Inner(value, abs(value - at(_EXPONENTIAL_TAIL)))


def shortfall_of(losses: Floats, level: float) -> Inner:
    """Of the loss less its mean, from [state, group, sample]. The groups are independent.

    The shortfall is the least over q of q + E(loss - q)+ / (1 - level). So the samples' own q gives
    too little on average, and a q from the other groups too much. To first order each bias is
    inversely proportional to the samples behind q, which places the truth between the two.
    """
    states, groups, _ = losses.shape

    def beyond(sample: Floats, source: Floats) -> Floats:
        sample, source = sample.reshape(states, -1), source.reshape(states, -1)
        rank = math.ceil(level * source.shape[1]) - 1
        quantile = np.partition(source, rank)[:, rank]
        excess = np.maximum(sample - quantile[:, None], 0.0).mean(axis=1, dtype=np.float64)
        found: Floats = quantile + excess / (1 - level) - sample.mean(axis=1, dtype=np.float64)
        return found

    low = beyond(losses, losses)
    held_out = [beyond(losses[:, g], np.delete(losses, g, axis=1)) for g in range(groups)]
    correction = (np.mean(held_out, axis=0) - low) * (groups - 1) / (2 * groups - 1)
    return Inner(low + correction, correction)


def mean_and_error(values: Floats) -> tuple[float, float]:
    """Of independent states."""
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


@dataclass(frozen=True)
class Comparison:
    """One figure at one date, on independent outer states."""

    learned: Floats
    nested: Inner
    halves: Sequence[Inner]
    """The same from each half of the inner samples. Their noises are independent."""
    least_size: float
    """Any error is large beside a figure that is nearly zero, so shares are of this at least."""
    level_error: float
    """The standard error that the valuation's own paths leave in the mean of the fit."""
    sampling_error: float
    """What they would leave path by path, in a fit with the right basis."""

    @property
    def size(self) -> float:
        """The root mean square of the true figure."""
        first, second = (half.value for half in self.halves)
        return math.sqrt(max(float((first * second).mean()), self.least_size**2))

    @property
    def inner_noise(self) -> Floats:
        """Has the variance of the noise in `nested`, and none of its signal."""
        return (self.halves[0].value - self.halves[1].value) / 2

    @property
    def doubt(self) -> float:
        return abs(float(self.nested.doubt.mean()))

    @property
    def pathwise_doubt(self) -> float:
        """The root mean square of the bias that may be left in the halves."""
        return math.sqrt(max(float((self.halves[0].doubt * self.halves[1].doubt).mean()), 0.0))

    def mean_gap(self) -> tuple[float, float]:
        """Of learned less nested, with its standard error."""
        gap, error = mean_and_error(self.learned - self.nested.value)
        return gap, math.hypot(error, self.level_error)

    def squared_error(self) -> tuple[float, float]:
        """Of the learned value, with its standard error. The inner noise drops out of it."""
        first, second = (self.learned - half.value for half in self.halves)
        return mean_and_error(first * second)
