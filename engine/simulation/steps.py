"""The noise of each step of a driver, under volatilities that may change within the step.

A step is cut where any volatility of the model changes. Each factor's move is shared among the
pieces by a Brownian bridge, so its total stays the draw that a flat volatility would use.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.volatility import Volatility, pieces, reach

_TINY = 1e-300


class Mix(NamedTuple):
    """What one factor gives to a normal at each step."""

    whole: Floats
    """[step]: the weight on its move over the whole step."""
    steps: list[int]
    """For each further normal, one to a piece: the step that it belongs to."""
    weights: list[float]

    def of(self, moves: Array, further: Array, backend: Backend) -> Array:
        """[step, path], written over `moves`."""
        moves *= backend.xp.asarray(self.whole)[:, None]
        for row, (step, weight) in enumerate(zip(self.steps, self.weights, strict=True)):
            if weight:
                moves[step] += weight * further[row]
        return moves


class Steps:
    """Periods from `start` to `end`, for a short rate and the lognormal factors beside it."""

    def __init__(
        self,
        start: Floats,
        end: Floats,
        cuts: tuple[float, ...],
        mean_reversion: float,
        curves: Sequence[Volatility],
        correlations: Floats,
    ) -> None:
        """The rate comes first among the curves and their correlations."""
        begin, finish = pieces(cuts, start, end)
        self._years = years = finish - begin
        self._shares = np.sqrt(years / np.maximum(years.sum(axis=1, keepdims=True), _TINY))
        rate, *others = (curve.at(np.array([*cuts, np.inf])) for curve in curves)

        far, near = end[:, None] - begin, end[:, None] - finish
        gained = (rate * np.exp(-mean_reversion * near)) ** 2 * reach(2 * mean_reversion, years)
        self.state_sd: Floats = np.sqrt(gained.sum(axis=1))
        # One normal moves both the state and its integral, with their exact covariance.
        shared = rate**2 * (reach(mean_reversion, far) ** 2 - reach(mean_reversion, near) ** 2) / 2
        self.integral_sd: Floats = shared.sum(axis=1) / np.maximum(self.state_sd, _TINY)
        first = np.argmax(years > 0, axis=1)
        moves = ((rate != rate[first, None]) & (years > 0)).any(axis=1) & (self.state_sd > 0)
        own = np.sqrt(gained) / np.maximum(self.state_sd, _TINY)[:, None]
        by_rate = np.where(moves[:, None], own, self._shares)

        sizes = np.reshape(others, (len(others), 1, len(rate))) * np.sqrt(years)
        variance = np.einsum("isp,ij,jsp->s", sizes, correlations[1:, 1:], sizes)
        self.others_sd: Floats = np.sqrt(np.maximum(variance, 0.0))
        by_others = sizes / np.where(self.others_sd > 0, self.others_sd, np.inf)[:, None]
        self.correlation: Floats = np.einsum("sp,i,isp->s", by_rate, correlations[0, 1:], by_others)
        """Between the rate's normal and the others'."""
        self._directions = [by_rate, *by_others]

    def mixes(self) -> list[Mix]:
        """The rate's, which is its normal; then the others', which add up to theirs."""
        lasts = self._years > 0
        cut = lasts & (lasts.sum(axis=1, keepdims=True) > 1)
        mixes = []
        for direction in self._directions:
            whole = (direction * self._shares).sum(axis=1)
            rest = direction - whole[:, None] * self._shares
            mixes.append(Mix(whole, np.nonzero(cut)[0].tolist(), rest[cut].tolist()))
        return mixes
