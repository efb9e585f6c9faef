"""ℓ1 and ℓ2, by cutting planes, since they have no gradient where it matters.

Each is a sum of terms ½y + ½y⁺, where y is one member's x or the sum of two. A linear programme
holds tangents to each term's E y⁺, and gains more until they meet it at the solution. The total
rises through lower bounds, so it is the least as soon as its split is acceptable.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm

from engine.arrays import Floats
from engine.ccp.shortfall.laws import Gaussian, Law, Scenarios, Shock, Solution
from engine.ccp.shortfall.ties import middle

MOST_ROUNDS = 200
_SIZE = 1e4
"""Of a typical term in the programme, whose tolerances are absolute."""
_CLOSE = 1e-8
_SAME_PROBABILITY = 1e-10


class _Split(NamedTuple):
    moves: Floats
    tails: Floats
    is_held: NDArray[np.bool_]
    """At zero, by the bound."""
    multiplier: float
    least_total: float
    """No smaller one can be acceptable."""


class _Tangents:
    """Lines below each term's E y⁺, as height − slope × the term's amount."""

    def __init__(self, terms: Floats, floor: Floats) -> None:
        self._terms, self._floor = terms, floor
        # The amounts are measured from the means, so both asymptotes pass through zero.
        self._term = np.repeat(np.arange(len(terms)), 2)
        self._slope = np.tile([0.0, 1.0], len(terms))
        self._height = np.zeros(2 * len(terms))

    def add(self, moves: Floats, excess: Floats, tail: Floats) -> bool:
        """The tangents at these amounts, where they tell something new."""
        at, held = self._terms @ moves, np.zeros(len(tail))
        np.maximum.at(held, self._term, self._height - self._slope * at[self._term])
        wanted = excess - held > _CLOSE
        wanted[self._term[self._slope == tail[self._term]]] = False
        term = np.r_[self._term, np.flatnonzero(wanted)]
        slope = np.r_[self._slope, tail[wanted]]
        height = np.r_[self._height, (excess + tail * at)[wanted]]
        order = np.lexsort((slope, term))
        self._term, self._slope, self._height = term[order], slope[order], height[order]
        return bool(wanted.any())

    def split(self, total: float) -> _Split | None:
        """The best split of this total, by the dual, which has only a row for each member.

        It chooses each term's P(y > 0), piece by piece, so that all members have one slope.
        """
        pieces = np.flatnonzero(np.diff(self._term) == 0)
        term, widths = self._term[pieces], np.diff(self._slope)[pieces]
        gains = np.diff(self._height)[pieces] / widths
        count, bounded = len(self._floor), np.isfinite(self._floor)
        floor = np.where(bounded, self._floor, 0)
        # The unknowns: the pieces, how far each member's slope falls short, and that slope.
        along = sparse.csr_array(self._terms)[term].T
        rows = sparse.hstack([along, sparse.eye_array(count), np.full((count, 1), -1)])
        most = np.r_[widths, np.where(bounded, np.inf, 0), np.inf]
        found = linprog(
            np.r_[-gains, -floor, total],
            A_eq=rows,
            b_eq=-self._terms.sum(axis=0),
            bounds=np.c_[np.zeros(len(most)), most],
            options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if not found.success:
            return None
        used, short, slope = found.x[: len(term)], found.x[len(term) : -1], found.x[-1]
        return _Split(
            moves=np.maximum(-found.eqlin.marginals, self._floor),
            tails=np.bincount(term, used, len(self._terms)).clip(0, 1),
            is_held=short > _SAME_PROBABILITY,
            multiplier=1 / slope,
            least_total=(gains @ used + floor @ short) / slope,
        )


def solve(law: Law, *, pairs: bool, nonnegative: bool) -> Solution:
    mean, count = law.mean, len(law.mean)
    own = np.eye(count)
    terms = np.array([*own, *(a + b for a, b in combinations(own, 2) if pairs)])
    zeros, slopes = np.zeros(count), terms.sum(axis=0)
    if nonnegative and slopes @ mean + _excess(law, terms, zeros)[0].sum() <= 0:
        return Solution(zeros, zeros, 0, lambda _: zeros)
    spread = law.deviations if isinstance(law, Gaussian) else law.weights @ abs(law.losses - mean)
    scale = float(max(spread.mean(), 1e-6 * abs(mean).max()) or 1) / _SIZE
    floor = -mean / scale if nonnegative else np.full(count, -np.inf)
    tangents, total = _Tangents(terms, floor), max(floor.sum(), 0)
    for _ in range(MOST_ROUNDS):
        if not (split := tangents.split(total)):
            return Solution(mean, zeros, np.inf, lambda _: zeros * np.nan)
        moves, tails, is_held, multiplier, least_total = split
        excess, tail = _excess(law, terms, mean + scale * moves)
        residual = abs(excess.sum() / scale - slopes @ moves) / (_SIZE * len(terms))
        if not tangents.add(moves, excess / scale, tail) and least_total - total <= _CLOSE:
            break
        total = max(total, least_total)
    amounts, leeway = np.where(moves > floor + _CLOSE, mean + scale * moves, 0), zeros
    if isinstance(law, Scenarios):
        low, high = np.transpose(
            [_flat(law, term, amounts, tail) for term, tail in zip(terms, tails, strict=True)]
        )
        least = np.maximum(low[:count], -amounts) if nonnegative else low[:count]
        box = np.where(is_held, 0, least), np.where(is_held, 0, high[:count])
        move, leeway = middle(terms, low, high, box)
        amounts = np.maximum(amounts + move, 0) if nonnegative else amounts + move

    def sensitivity(shock: Shock) -> Floats:
        parts = (
            term * _weighed(law, term, tail, shock) for term, tail in zip(terms, tails, strict=True)
        )
        return multiplier * sum(parts, np.zeros(count))

    return Solution(amounts, leeway, residual, sensitivity)


def _sum_of(law: Scenarios, term: Floats) -> Floats:
    first, *second = np.flatnonzero(term)
    return law.losses[:, first] + (law.losses[:, second[0]] if second else 0)


def _excess(law: Law, terms: Floats, amounts: Floats) -> tuple[Floats, Floats]:
    """E y⁺ and P(y > 0) of each term."""
    if isinstance(law, Gaussian):
        mean = terms @ (law.mean - amounts)
        # The sum of two opposite losses is certain.
        deviation = np.sqrt(((terms @ law.covariance) * terms).sum(axis=1).clip(1e-200))
        score = (mean / deviation).clip(-40, 40)
        return mean * norm.cdf(score) + deviation * norm.pdf(score), norm.cdf(score)
    excess, tail = np.empty((2, len(terms)))
    for at, term in enumerate(terms):
        over = np.maximum(_sum_of(law, term) - term @ amounts, 0)
        excess[at], tail[at] = law.weights @ over, law.weights @ (over > 0)
    return excess, tail.clip(max=1)


def _ladder(law: Scenarios, term: Floats) -> tuple[Floats, Floats]:
    """A term's losses from the largest down, with the probability of each or a larger one."""
    losses = _sum_of(law, term)
    order = np.argsort(-losses)
    return losses[order], np.cumsum(law.weights[order])


def _flat(law: Scenarios, term: Floats, amounts: Floats, tail: float) -> tuple[float, float]:
    """How far the term's amount can fall and rise while E y⁺ keeps the slope `tail`."""
    losses, reached = _ladder(law, term)
    edges = np.searchsorted(reached, [tail + _SAME_PROBABILITY, tail - _SAME_PROBABILITY])
    low, high = losses[edges.clip(max=len(losses) - 1)] - term @ amounts
    return min(low, 0), max(high, 0)


def _weighed(law: Law, term: Floats, tail: float, shock: Shock) -> Floats:
    """E[(1 + 1{y > 0}) Y]. Scenarios with y = 0 count for the part that makes up `tail`."""
    if isinstance(law, Gaussian):
        deviation = np.sqrt(max(float(term @ law.covariance @ term), 0))
        if shock.covariance is None or not deviation:
            return (1 + tail) * shock.values
        density = float(norm.pdf(norm.ppf(tail)) / deviation)
        return (1 + tail) * shock.values + density * (shock.covariance @ term)
    ladder, reached = _ladder(law, term)
    edge, losses = (
        ladder[min(int(np.searchsorted(reached, tail)), len(ladder) - 1)],
        _sum_of(law, term),
    )
    above, level = losses > edge, losses == edge
    part = (tail - law.weights @ above) / (law.weights @ level)
    weights: Floats = law.weights * (1 + above + part * level)
    return weights @ shock.values
