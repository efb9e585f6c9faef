"""The cases with a gradient: the exponential loss, and the quadratic loss on a Gaussian law."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, brentq, minimize
from scipy.special import ndtr, owens_t

from engine.arrays import Floats
from engine.ccp.shortfall.laws import Gaussian, Law, Shock, Solution

MOST_STEPS = 500
_NEWTON_STEPS = 8
_NOISE = 1e-10
"""Relative differences between the members' slopes that count as none."""

Expected = Callable[[Floats], tuple[float, Floats]]
"""From m to E ℓ(X − m) and E ∇ℓ(X − m)."""


def exponential(law: Law, alpha: float, *, nonnegative: bool) -> Solution:
    """Amounts are measured from ½ ln E e^(2X), which keeps every exponential in range."""
    count = len(law.mean)
    if isinstance(law, Gaussian):
        variances = np.diag(law.covariance)
        alone = law.mean + variances
        joint = np.exp(np.minimum(law.covariance - np.add.outer(variances, variances) / 2, 0))
    else:
        logs = law.losses + np.log(law.weights)[:, None] / 2
        scaled = np.exp(logs - logs.max(axis=0))
        norms = np.linalg.norm(scaled, axis=0)
        alone, scaled = logs.max(axis=0) + np.log(norms), scaled / norms
        joint = scaled.T @ scaled
    coupling = alpha + (1 - alpha) * np.eye(count)
    coupling /= coupling.sum()

    def expected(moves: Floats) -> tuple[float, Floats]:
        """As ln(1 + E ℓ), which has the same root and is nearly linear."""
        sizes = np.exp(moves.min() - moves)
        parts = sizes * ((coupling * joint) @ sizes)
        return float(np.log(parts.sum()) - 2 * moves.min()), 2 * parts / parts.sum()

    floor = -alone if nonnegative else np.full(count, -np.inf)
    moves, leeway, residual, multiplier = _least(expected, np.ones(count), floor)

    def sensitivity(shock: Shock) -> Floats:
        sizes = np.exp(-moves) if multiplier else np.zeros(count)
        pairs = 2 * multiplier * coupling * np.outer(sizes, sizes)
        if not isinstance(law, Gaussian):
            return np.asarray((pairs * ((scaled * shock.values).T @ scaled)).sum(axis=1))
        cross = np.zeros((count, count)) if shock.covariance is None else shock.covariance
        tilted = (shock.values + np.diag(cross))[:, None] + cross
        return np.asarray((pairs * joint * tilted).sum(axis=1))

    return Solution(np.where(moves > floor, moves + alone, 0), leeway, residual, sensitivity)


def quadratic(law: Gaussian, alpha: float, *, nonnegative: bool) -> Solution:
    deviations, count = law.deviations, len(law.mean)
    correlation = (law.covariance / np.outer(deviations, deviations)).clip(-1 + 1e-15, 1 - 1e-15)
    coupling = alpha * (1 - np.eye(count))

    def expected(moves: Floats) -> tuple[float, Floats]:
        scores = -moves / deviations
        tail, density = ndtr(scores), _density(scores)
        first, second = scores * tail + density, (scores**2 + 1) * tail + scores * density
        felt, products = _pair_moments(scores, correlation)
        squares = deviations**2 @ second + deviations @ (coupling * products) @ deviations
        slopes = 1 + deviations * first + (coupling * felt) @ deviations
        return float(squares / 2 - moves.sum() - 1), slopes

    floor = -law.mean if nonnegative else np.full(count, -np.inf)
    scale = np.maximum(deviations, 1 / count)
    moves, leeway, residual, multiplier = _least(expected, scale, floor)

    def sensitivity(shock: Shock) -> Floats:
        moved = expected(moves)[1] * shock.values
        if shock.covariance is not None:  # Stein's lemma.
            moved += (_curvature(expected, moves, scale) * shock.covariance).sum(axis=1)
        return multiplier * moved

    return Solution(np.where(moves > floor, moves + law.mean, 0), leeway, residual, sensitivity)


def _density(scores: Floats) -> Floats:
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))


def _pair_moments(scores: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """E 1{z_j > 0} z_k⁺ and E z_j⁺ z_k⁺ at [j, k], for unit normals whose means are `scores`."""
    h = np.where(abs(scores) < 1e-100, 1e-100, scores)[:, None]  # Owen's formula divides by it.
    k, root = h.T, np.sqrt((1 - rho) * (1 + rho))
    given = (k - rho * h) / root
    half = ndtr(h) / 2 - owens_t(h, given / h)
    both = half + half.T - (h * k < 0) / 2
    edge = _density(h) * ndtr(given)
    products = (h * k + rho) * both + k * edge + h * edge.T + root * _density(h) * _density(given)
    return k * both + edge.T + rho * edge, products


def _curvature(expected: Expected, moves: Floats, scale: Floats) -> Floats:
    steps = 1e-5 * np.diag(scale)
    rows = [(expected(moves - by)[1] - expected(moves + by)[1]) / (2 * by.sum()) for by in steps]
    return np.array(rows)


def _least(expected: Expected, scale: Floats, floor: Floats) -> tuple[Floats, Floats, float, float]:
    """The amounts, their leeway, the residual and λ. Each amount is of the order of its `scale`."""
    count = len(scale)
    if np.isfinite(floor).all() and expected(floor)[0] <= 0:
        return floor, np.zeros(count), 0, 0

    def along(step: float) -> float:
        return expected(np.maximum(step * scale, floor))[0]

    reach = 1.0
    while along(-reach) < 0 or along(reach) > 0:
        reach *= 2
    start = np.maximum(brentq(along, -reach, reach) * scale, floor)
    size = expected(start)[1] @ scale
    found = minimize(
        lambda x: (x @ scale / scale.sum(), scale / scale.sum()),
        np.zeros(count),
        jac=True,
        method="SLSQP",
        bounds=Bounds((floor - start) / scale, np.inf),
        constraints={
            "type": "ineq",
            "fun": lambda x: -expected(start + x * scale)[0] / size,
            "jac": lambda x: expected(start + x * scale)[1] * scale / size,
        },
        options={"ftol": 1e-15, "maxiter": MOST_STEPS},
    )
    moves = start + found.x * scale
    moves = np.where(moves - floor > 1e-9 * scale, moves, floor)
    # SLSQP stops on the total, which is flat at the solution. Newton's method sharpens the split.
    best = moves, _residual(expected, moves, scale, floor)
    for _ in range(_NEWTON_STEPS):
        moves = _newton(expected, moves, scale, floor)
        if (residual := _residual(expected, moves, scale, floor)) < best[1]:
            best = moves, residual
        if best[1] < _NOISE / 100:
            break
    moves, residual = best
    free, slope, leeway = moves > floor, expected(moves)[1].max(), np.zeros(count)
    if free.sum() > 1:
        trades = null_space(np.ones((1, free.sum())))
        curvature = _curvature(expected, moves, scale)[np.ix_(free, free)]
        bends, ways = np.linalg.eigh(trades.T @ curvature @ trades)
        lengths = 1 / np.maximum(bends / (_NOISE * slope), 1 / scale.sum())
        leeway[free] = (abs(trades @ ways) * lengths).max(axis=1)
    return moves, leeway, residual, 1 / slope


def _residual(expected: Expected, moves: Floats, scale: Floats, floor: Floats) -> float:
    value, slopes = expected(moves)
    unequal = 1 - slopes[moves > floor].min(initial=slopes.max()) / slopes.max()
    return float(max(unequal, abs(value) / (slopes @ scale)))


def _newton(expected: Expected, moves: Floats, scale: Floats, floor: Floats) -> Floats:
    value, slopes = expected(moves)
    free = (moves > floor) | (slopes >= slopes[moves > floor].max(initial=slopes.min()))
    top, size = slopes.max(), slopes @ scale
    curvature = (_curvature(expected, moves, scale) * scale / top)[np.ix_(free, free)]
    system = np.block([[curvature, np.ones((free.sum(), 1))], [(slopes * scale / size)[free], 0]])
    wanted = np.r_[slopes[free] / top - 1, value / size]
    step = np.zeros(len(moves))
    step[free] = np.linalg.lstsq(system, wanted, rcond=1e-9)[0][:-1]
    return np.maximum(moves + scale * step / max(1, abs(step).max()), floor)
