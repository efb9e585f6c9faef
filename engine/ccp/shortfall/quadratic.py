"""The quadratic loss on scenarios, by exact steps in one member's amount at a time.

With α > 0 the slope in m_k jumps at each of k's losses, and where many scenarios share a loss, such
as zero, the solution often lies on the jump. A gradient method stalls there. But each jump lies
across one axis, so a point that no single member can improve is optimal.

A member's pressure is E ∂_k ℓ − 1 = E 1{x_k > 0}(x_k + α Σ_{j≠k} x_j⁺). At the solution all have
the same, 1/λ − 1, and it is the one at which E ℓ = 0.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from engine.arrays import Floats
from engine.ccp.shortfall.laws import Scenarios, Shock, Solution
from engine.ccp.shortfall.ties import middle

MOST_SWEEPS = 5_000
_SETTLED = 1e-12
_SAME_PRESSURE = 1e-8


class _Sweeps:
    """Keeps sums over the scenarios above each amount, so a step reads only those it crosses."""

    def __init__(self, losses: Floats, weights: Floats, alpha: float, floor: Floats) -> None:
        count = losses.shape[1]
        self._losses, self._weights, self._floor = losses, weights, floor
        self._coupling = alpha + (1 - alpha) * np.eye(count)
        self._orders = [
            np.argsort(-column)[: (column > low).sum()]
            for column, low in zip(losses.T, floor, strict=True)
        ]
        self._counted = np.zeros(count, dtype=int)
        self._above = np.zeros(losses.shape, dtype=bool)
        self._both = np.zeros((count, count))  # E 1_k 1_j
        self._loss = np.zeros((count, count))  # E 1_k 1_j X_j
        self._shuffle = np.random.default_rng(0)  # A fixed order is slow if losses move together.
        self._left = MOST_SWEEPS
        self.amounts = np.maximum(losses.max(axis=0), floor)

    def settle(self, pressure: float) -> Floats:
        while self._left:
            self._left -= 1
            before = self.amounts.copy()
            for member in self._shuffle.permutation(len(before)):
                self._step(member, pressure)
            if abs(self.amounts - before).max() <= _SETTLED * abs(before).max():
                break
            self._leap(pressure, before)
            # Rounding in the running sums can make the leap undo the sweep for ever.
            if abs(self.amounts - before).max() <= _SETTLED * abs(before).max():
                break
        return np.asarray(self.amounts)

    def _leap(self, pressure: float, before: Floats) -> None:
        """Newton's step for the members between two losses, as far as none crosses one."""
        low, high = self._floor.copy(), self.amounts.copy()
        for member, (order, at) in enumerate(zip(self._orders, self._counted, strict=True)):
            if at:
                high[member] = self._losses[order[at - 1], member]
            if at < len(order):
                low[member] = self._losses[order[at], member]
        free = (low < self.amounts) & (self.amounts < high) & (self.amounts != before)
        slopes = self._coupling * self._both
        excess = ((self._coupling * self._loss).sum(axis=1) - slopes @ self.amounts - pressure)[
            free
        ]
        slopes = slopes[np.ix_(free, free)]
        # The ridge turns a direction with no curvature into a long step, which the losses cut off.
        step = np.linalg.solve(slopes + 1e-7 * np.diag(np.diag(slopes)), excess)
        room = np.where(step > 0, high[free], low[free]) - self.amounts[free]
        self.amounts[free] += step * (room[step != 0] / step[step != 0]).min(initial=1)

    def _step(self, member: int, pressure: float) -> None:
        order, at, reach = self._orders[member], self._counted[member], 8
        if not len(order):
            return
        others = self._coupling[member].copy()
        others[member] = 0
        level = self._coupling[member] @ self._loss[member]
        level -= (others * self._both[member]) @ self.amounts
        while True:
            first, last = max(at - reach, 0), min(at + reach, len(order))
            losses, weights = self._losses[order[first:last]], self._weights[order[first:last]]
            own = losses[:, member]
            adds = weights * (own + np.maximum(losses - self.amounts, 0) @ others)
            # With the first n scenarios above it, the pressure at m is levels[n] − masses[n]·m.
            levels, masses = np.zeros((2, len(own) + 1))
            levels[1:], masses[1:] = adds.cumsum(), weights.cumsum()
            if first:
                levels += level - levels[at - first]
                masses += self._both[member, member] - masses[at - first]
            enough = levels[:-1] - masses[:-1] * own >= pressure
            found = int(enough.argmax()) if enough.any() else len(own)
            if found and (found < len(own) or last == len(order)):
                break
            reach *= 8
        amount = min((levels[found] - pressure) / masses[found], own[found - 1])
        self.amounts[member] = max(amount, self._floor[member])
        self._recount(member, first + found)

    def _recount(self, member: int, now: int) -> None:
        was, self._counted[member] = self._counted[member], now
        if now == was:
            return
        rows = self._orders[member][min(was, now) : max(was, now)]
        self._above[rows, member] = True
        above, losses = self._above[rows], self._losses[rows]
        weights = self._weights[rows] * np.sign(now - was)
        self._both[member] += weights @ above
        self._both[:, member] = self._both[member]
        column = self._loss[:, member] + (weights * losses[:, member]) @ above
        self._loss[member] += weights @ (above * losses)
        self._loss[:, member] = column
        self._above[rows, member] = now > was


def solve(law: Scenarios, alpha: float, *, nonnegative: bool) -> Solution:
    mean, weights = law.mean, law.weights
    losses, count = np.ascontiguousarray(law.losses - mean), len(mean)
    floor = -mean if nonnegative else np.full(count, -np.inf)

    def expected(amounts: Floats) -> float:
        over = np.maximum(losses - amounts, 0)
        squares = (1 - alpha) * (weights @ over**2).sum() + alpha * weights @ over.sum(axis=1) ** 2
        return float(squares / 2 - amounts.sum() - 1)

    if nonnegative and expected(floor) <= 0:
        return Solution(np.zeros(count), np.zeros(count), 0, lambda _: np.zeros(count))
    sweeps = _Sweeps(losses, weights, alpha, floor)
    tried: dict[float, float] = {}

    def at(pressure: float) -> float:
        if pressure not in tried:
            tried[pressure] = expected(sweeps.settle(pressure))
        return tried[pressure]

    low = high = 0.25
    while at(low) > 0 and low > 1e-30:
        low, high = low / 4, low
    while at(high) < 0 and high < 1e60:
        low, high = high, high * 4
    pressure = high
    if at(low) < 0 < at(high):
        pressure = brentq(at, low, high, xtol=1e-300, rtol=1e-11, disp=False)
    amounts = sweeps.settle(pressure)

    # The conditions are checked afresh, on none of the running sums.
    size = 1 + abs(amounts).sum()
    gaps = losses - amounts
    gaps[abs(gaps) <= _SETTLED * size] = 0
    over = np.maximum(gaps, 0)
    felt = (1 - alpha) * over + alpha * over.sum(axis=1, keepdims=True)
    least, most = weights @ (felt * (gaps > 0)), weights @ (felt * (gaps >= 0))
    wrong = np.maximum(least - pressure, np.where(amounts > floor, pressure - most, 0))
    residual = max(wrong.max() / (1 + pressure), abs(expected(amounts)) / (size * (1 + pressure)))
    leeway = np.zeros(count)
    if alpha == 1:  # Otherwise ℓ is strictly convex wherever a member has a loss.
        rises, falls = (abs(side - pressure) <= _SAME_PRESSURE * pressure for side in (least, most))
        move, leeway = _ties(gaps, rises, falls, floor - amounts)
        amounts = amounts + move
    part = np.divide(pressure - least, most - least, out=np.zeros(count), where=most > least)

    def sensitivity(shock: Shock) -> Floats:
        slopes = 1 + felt * ((gaps > 0) + part.clip(0, 1) * (gaps == 0))
        return np.asarray(weights @ (slopes * shock.values) / (1 + pressure))

    amounts = np.where(amounts > floor, amounts + mean, 0)
    return Solution(amounts, leeway, residual, sensitivity)


def _ties(
    gaps: Floats, rises: NDArray[np.bool_], falls: NDArray[np.bool_], floor: Floats
) -> Floats:
    """ℓ then sees only Σx⁺, so members whose losses come together can trade their amounts."""
    above = np.where(rises, gaps > 0, gaps >= 0)
    high = np.where(above, gaps, np.inf).min(axis=0)
    low = np.maximum(np.where(above, -np.inf, gaps).max(axis=0), floor)
    free = (rises | falls) & above.any(axis=0)
    together = above.T.astype(float) @ above
    if not free.any() or np.linalg.matrix_rank(together[np.ix_(free, free)]) == free.sum():
        return np.zeros((2, len(free)))
    low = np.maximum(low, -high[free].sum())
    rows, zeros = together / together.max(axis=1, keepdims=True).clip(1), np.zeros(len(free))
    return middle(rows, zeros, zeros, (np.where(free, low, 0), np.where(free, high, 0)))
