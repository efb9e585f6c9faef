"""Linear quantile regression by Newton steps with a line search.

The number of rounds is fixed and no step is a discrete choice, so the fit moves smoothly with its
inputs. The line search copes with the atoms that defaults put in a loss.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.compute.kernel import CHUNK, kernel, shared
from engine.learning.products import chunks_of, mirrored, mix, tile
from engine.learning.regression import solve_normal_equations

ROUNDING = 0.004
"""How much of the scale the corner of the pinball loss is rounded over."""
_STEPS = (0.0, 1 / 64, 1 / 8, 0.4, 0.8, 1.5, 3.0, 8.0)
_U: Any = np.uint64


@shared
def pull(scaled_residual: float, level: float) -> float:
    """Minus the slope of the rounded pinball loss."""
    return min(max(scaled_residual, level - 1.0), level)


@kernel(block=1, sums=True)
def _newton_system(
    lo: int,
    hi: int,
    level: float,
    bandwidth: float,
    features: Array,
    label: Array,
    fit: Array,
    scale: Array,
    weighted: Array,
    spread: Array,
    out: Array,
) -> None:
    """The features against themselves times the density at the fit, then against the pull on it."""
    chunks, rows = out.shape[1], features.shape[1]
    for item in range(int(lo), int(hi)):
        group, chunk = item // chunks, item % chunks
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        y, q, s, last = (
            label[group, span],
            fit[group, span],
            scale[group, span],
            weighted[group, rows, span],
        )
        squares = 0.0
        for n in range(y.shape[0]):
            width, r = bandwidth * s[n], y[n] - q[n]
            last[n] = width / (3.141592653589793 * (width * width + r * r) + 1e-200)
            squares += last[n] * r * r
        spread[group, chunk] = squares
        for i in range(rows):
            x, row = features[group, i, span], weighted[group, i, span]
            for n in range(y.shape[0]):
                row[n] = x[n] * last[n]
        for n in range(y.shape[0]):
            last[n] = pull((y[n] - q[n]) / (ROUNDING * s[n] + 1e-100), level)
        for i in range(0, rows, 4):
            for j in range(i, rows + 1, 4):
                tile(features[group], i, weighted[group], j, span, out[group, chunk])


@kernel(block=1, sums=True)
def _pulls_along(
    lo: int,
    hi: int,
    level: float,
    newton: Array,
    features: Array,
    label: Array,
    fit: Array,
    scale: Array,
    direction: Array,
    out: Array,
) -> None:
    chunks = out.shape[1]
    t0, t1, t2, t3, t4, t5, t6, t7 = _STEPS
    for item in range(int(lo), int(hi)):
        group, chunk = item // chunks, item % chunks
        first, end = chunk * CHUNK, min((chunk + 1) * CHUNK, label.shape[1])
        mix(_U(first), _U(end), newton[group], features[group], direction[group])
        d, y = direction[group, first:end], label[group, first:end]
        q, s = fit[group, first:end], scale[group, first:end]
        a0 = a1 = a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        for n in range(d.shape[0]):
            inverse = 1.0 / (ROUNDING * s[n] + 1e-100)
            at, by = (y[n] - q[n]) * inverse, d[n] * inverse
            a0 += d[n] * pull(at - t0 * by, level)
            a1 += d[n] * pull(at - t1 * by, level)
            a2 += d[n] * pull(at - t2 * by, level)
            a3 += d[n] * pull(at - t3 * by, level)
            a4 += d[n] * pull(at - t4 * by, level)
            a5 += d[n] * pull(at - t5 * by, level)
            a6 += d[n] * pull(at - t6 * by, level)
            a7 += d[n] * pull(at - t7 * by, level)
        sums = out[group, chunk]
        sums[0], sums[1], sums[2], sums[3] = a0, a1, a2, a3
        sums[4], sums[5], sums[6], sums[7] = a4, a5, a6, a7


def _best_steps(pulls: Floats) -> Floats:
    """Where the pull along the direction, which only falls, crosses zero."""
    earlier, later = pulls[:, :-1], pulls[:, 1:]
    covered = np.clip(earlier / np.maximum(earlier - later, 1e-200), 0, 1)
    steps: Floats = (covered * np.diff(_STEPS)).sum(axis=1)
    return steps


def fit_quantile(
    backend: Backend,
    features: Array,
    label: Array,
    level: float,
    guess: Array,
    scale: Array,
    bandwidths: Sequence[float],
) -> tuple[Floats, Array]:
    """The weights [group, feature, 1] that move a guess to the quantile, and that quantile.

    `scale` is the rough distance from the quantile to the mean beyond it. Each round estimates
    the density over its bandwidth times that.
    """
    xp, (groups, rows, samples) = backend.xp, features.shape
    chunks, weights = chunks_of(samples), np.zeros((groups, rows, 1))
    fit, direction = xp.empty(guess.shape), xp.empty(guess.shape)
    fit[:] = guess
    weighted, spread = xp.empty((groups, rows + 1, samples)), xp.empty((groups, chunks))
    systems, pulls = (
        xp.zeros((groups, chunks, rows, rows + 1)),
        xp.empty((groups, chunks, len(_STEPS))),
    )
    data = features, label, fit, scale
    for bandwidth in bandwidths:
        backend.run(
            _newton_system, groups * chunks, level, bandwidth, *data, weighted, spread, systems
        )
        system = backend.to_host(systems.sum(axis=1))
        newton = solve_normal_equations(mirrored(system[:, :, :rows]), system[:, :, rows:])
        # Far from the data the density is tiny, and a full step would dwarf the residuals.
        length = (newton * system[:, :, rows:]).sum(axis=(1, 2))
        allowed = backend.to_host(spread.sum(axis=1))
        newton *= np.sqrt(np.minimum(allowed / np.maximum(length, 1e-200), 1))[:, None, None]
        along = xp.asarray(newton[:, :, 0].copy())
        backend.run(_pulls_along, groups * chunks, level, along, *data, direction, pulls)
        steps = _best_steps(backend.to_host(pulls.sum(axis=1)))
        weights += steps[:, None, None] * newton
        direction *= xp.asarray(steps[:, None])
        fit += direction
    return weights, fit
