"""The squared error of a learned conditional mean, from independent futures of the same states.

For two futures with labels y0 and y1, the mean of (y0 - f)(y1 - f) is that of (E[y | state] - f)^2:
their noises are independent, so only the error that they share is left. More futures of a state
give more pairs, and their number grows faster than their cost.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.results import Valuation

LEAST_SIZE = 0.01
"""Of today's CA + KVA. Any error is large beside a figure that is nearly zero."""

_ERROR, _SIZE, _NOISE, _BIAS = range(4)


def least_size(valuation: Valuation) -> float:
    return max(LEAST_SIZE * (valuation.ca + valuation.kva), 1.0)


def _over_pairs(values: Array) -> Array:
    """The mean product of two different rows."""
    rows = len(values)
    return (values.sum(axis=0) ** 2 - (values * values).sum(axis=0)) / (rows * (rows - 1))


def twin_moments(fit: Array, label: Array, draws_in_fit: int) -> Array:
    """[moment, state], from [future, draw, state]. The draws of a state share its market."""
    miss, draws = label - fit, label.shape[1]
    noise = miss.var(axis=0, ddof=1).mean(axis=0)
    if draws > 1:
        # More draws average out only the part of the noise that they do not share.
        common = (draws * miss.mean(axis=1).var(axis=0, ddof=1) - noise) / (draws - 1)
        noise = common + (noise - common) / draws_in_fit
    pairs = [_over_pairs(values).mean(axis=0) for values in (miss, label)]
    return np.stack([*pairs, noise, -miss.mean(axis=(0, 1))])


@dataclass(frozen=True)
class TwinError:
    size: float
    """The root mean square of the true figure, in money. What follows are shares of it."""
    square: float
    """The mean squared error. Noise can take it below zero."""
    square_error: float
    """The standard error of `square`."""
    noise: float
    """The variance of one path's label about the true figure."""
    bias: float
    """The mean of the fit less the true figure."""
    bias_error: float
    states: int
    floored: bool
    """The figure is smaller than `size`, which is the least that was allowed."""

    @classmethod
    def of(cls, moments: Array, least_size: float) -> "TwinError":
        """From `twin_moments`, whose states are independent."""
        states, means = moments.shape[1], moments.mean(axis=1).tolist()
        floored, scale = means[_SIZE] < least_size**2, max(means[_SIZE], least_size**2)
        square, size = means[_ERROR] / scale, math.sqrt(scale)
        # The size is estimated from the same states, so the ratio's error is that of a difference.
        influence = moments[_ERROR] - (0.0 if floored else square) * moments[_SIZE]
        errors = [float(row.std(ddof=1)) / math.sqrt(states) for row in (influence, moments[_BIAS])]
        noise, bias = max(means[_NOISE], 0.0) / scale, means[_BIAS] / size
        return cls(size, square, errors[0] / scale, noise, bias, errors[1] / size, states, floored)

    @property
    def error(self) -> float:
        """The root-mean-square error."""
        return math.sqrt(max(self.square, 0.0))

    def standard_error(self, allowance: float = math.inf) -> float:
        return error_of_root(self.error, self.square_error, allowance)


def error_of_root(root: float, square_error: float, allowance: float) -> float:
    """How far a root rises with one standard error of its square.

    The root is steep near zero, so against a smaller allowance the bar is widened. The test is then
    that of the squares, where the noise is symmetric.
    """
    raised = math.sqrt(root**2 + square_error)
    return square_error / (root + min(raised, allowance) + 1e-300)
