"""ℓ1 and ℓ2, by cutting planes, since they have no gradient where it matters.

Each is a sum of terms ½y + ½y⁺, where y is one member's x or the sum of two. A linear programme
holds tangents to each term's E y⁺, and gains more until they meet it at the solution. Its value is
a lower bound throughout, so the shortfall of the tangents bounds the error.
"""

from itertools import combinations

import numpy as np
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


def solve(law: Law, *, pairs: bool, nonnegative: bool) -> Solution:
    count = len(law.mean)
    own = np.eye(count)
    terms = np.array([*own, *(a + b for a, b in combinations(own, 2) if pairs)])
    mean = law.mean
    spread = law.deviations if isinstance(law, Gaussian) else law.weights @ abs(law.losses - mean)
    scale = float(max(spread.mean(), 1e-6 * abs(mean).max()) or 1) / _SIZE
    # The unknowns are (m − mean) / scale, and each term's E y⁺ / scale.
    floor = -mean / scale if nonnegative else np.full(count, -np.inf)
    bounds = [*((low, None) for low in floor), *[(0, None)] * len(terms)]
    cost = np.r_[np.ones(count), np.zeros(len(terms))]
    budget = np.r_[-terms.sum(axis=0), np.ones(len(terms))]
    cut, slope, height = np.arange(len(terms)), np.ones(len(terms)), np.zeros(len(terms))
    amounts, residual = mean, np.inf
    for _ in range(MOST_ROUNDS):
        along = sparse.csr_array(terms)[cut] * slope[:, None]
        tangents = sparse.hstack([along, sparse.eye_array(len(terms), format="csr")[cut]])
        rows = sparse.vstack([sparse.csr_array(budget[None]), -tangents])
        options = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
        found = linprog(cost, rows, np.r_[0, -height], bounds=bounds, options=options)
        if not found.success:
            return Solution(amounts, np.zeros(count), np.inf, lambda _: np.full(count, np.nan))
        moves, held = found.x[:count], found.x[count:]
        amounts = mean + scale * moves
        excess, tail = _excess(law, terms, amounts)
        missed = excess / scale - held
        residual = max(missed.mean(), 0) / _SIZE
        duals = -found.ineqlin.marginals
        tails = np.bincount(cut, duals[1:] * slope, len(terms)) / (duals[0] or 1)
        known = np.zeros(len(terms), dtype=bool)
        known[cut[slope == tail[cut]]] = True
        new = np.flatnonzero((missed > _CLOSE) & ~known)
        if not new.size:
            break
        cut, slope = np.r_[cut, new], np.r_[slope, tail[new]]
        height = np.r_[height, (excess / scale + tail * (terms @ moves))[new]]
    if nonnegative:
        amounts = np.where(moves <= floor, 0, np.maximum(amounts, 0))
    multiplier, tails, leeway = float(duals[0]), tails.clip(0, 1), np.zeros(count)
    if isinstance(law, Scenarios) and multiplier:
        low, high = np.transpose(
            [_flat(law, term, amounts, tail) for term, tail in zip(terms, tails, strict=True)]
        )
        least = np.maximum(low[:count], -amounts) if nonnegative else low[:count]
        is_held = found.lower.marginals[:count] > _SAME_PROBABILITY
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
    return excess, tail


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
        deviation = np.sqrt(max(term @ law.covariance @ term, 0))
        if shock.covariance is None or not deviation:
            return (1 + tail) * shock.values
        density = float(norm.pdf(norm.ppf(tail)) / deviation)
        return (1 + tail) * shock.values + density * (shock.covariance @ term)
    ladder, reached = _ladder(law, term)
    edge, losses = ladder[min(np.searchsorted(reached, tail), len(ladder) - 1)], _sum_of(law, term)
    above, level = losses > edge, losses == edge
    part = (tail - law.weights @ above) / (law.weights @ level)
    weights: Floats = law.weights * (1 + above + part * level)
    return weights @ shock.values
