"""Linear quantile regression by Newton steps with a line search.

The number of rounds is fixed and no step is a discrete choice, so the fit moves smoothly with its
inputs. The line search copes with the atoms that defaults put in a loss.
"""

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.compute.kernel import kernel, shared
from engine.learning.products import CHUNK, chunks_of, combine, cross
from engine.learning.regression import solve_normal_equations

_BANDWIDTHS = (0.5, 0.2, 0.1)
"""Of the density estimate in each round, against the scale."""
_ROUNDING = 0.004
"""How much of the scale the corner of the pinball loss is rounded over."""
_STEPS = (0.0, 1 / 64, 1 / 8, 0.4, 0.8, 1.5, 3.0, 8.0)


@shared
def _pull(scaled_residual: float, level: float) -> float:
    """Minus the slope of the rounded pinball loss."""
    return min(max(scaled_residual, level - 1.0), level)


@kernel(block=CHUNK)
def _weigh(
    lo: int,
    hi: int,
    level: float,
    bandwidth: float,
    features: Array,
    residual: Array,
    scale: Array,
    out: Array,
) -> None:
    """The features times the density at the current fit, then the pull on that fit."""
    rows = features.shape[1]
    for group in range(features.shape[0]):
        r, s, last = residual[group], scale[group], out[group, rows]
        for n in range(lo, hi):
            width = bandwidth * s[n]
            last[n] = width / (3.141592653589793 * (width * width + r[n] * r[n]) + 1e-200)
        for i in range(rows):
            x, weighted = features[group, i], out[group, i]
            for n in range(lo, hi):
                weighted[n] = x[n] * last[n]
        for n in range(lo, hi):
            last[n] = _pull(r[n] / (_ROUNDING * s[n] + 1e-100), level)


@kernel(block=2, sums=True)
def _pulls_along(
    lo: int, hi: int, level: float, direction: Array, residual: Array, scale: Array, out: Array
) -> None:
    chunks = out.shape[1]
    t0, t1, t2, t3, t4, t5, t6, t7 = _STEPS
    for item in range(int(lo), int(hi)):
        group, chunk = item // chunks, item % chunks
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        d, r, s = direction[group, span], residual[group, span], scale[group, span]
        a0 = a1 = a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        for n in range(d.shape[0]):
            inverse = 1.0 / (_ROUNDING * s[n] + 1e-100)
            at, by = r[n] * inverse, d[n] * inverse
            a0 += d[n] * _pull(at - t0 * by, level)
            a1 += d[n] * _pull(at - t1 * by, level)
            a2 += d[n] * _pull(at - t2 * by, level)
            a3 += d[n] * _pull(at - t3 * by, level)
            a4 += d[n] * _pull(at - t4 * by, level)
            a5 += d[n] * _pull(at - t5 * by, level)
            a6 += d[n] * _pull(at - t6 * by, level)
            a7 += d[n] * _pull(at - t7 * by, level)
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
    backend: Backend, features: Array, residual: Array, scale: Array, level: float
) -> Floats:
    """[group, feature, 1]: the weights that move a first guess to the conditional quantile.

    `residual` is the label less that guess, and is used up. `scale` is the rough distance from the
    quantile to the mean beyond it.
    """
    xp, (groups, rows, samples) = backend.xp, features.shape
    weights = np.zeros((groups, rows, 1))
    weighted = xp.empty((groups, rows + 1, samples))
    pulls = xp.empty((groups, chunks_of(samples), len(_STEPS)))
    for bandwidth in _BANDWIDTHS:
        backend.run(_weigh, samples, level, bandwidth, features, residual, scale, weighted)
        system = cross(backend, features, weighted, symmetric=True)
        newton = solve_normal_equations(system[:, :, :rows], system[:, :, rows:])
        direction = combine(backend, newton, features)[:, 0]
        backend.run(_pulls_along, groups * pulls.shape[1], level, direction, residual, scale, pulls)
        steps = _best_steps(backend.to_host(pulls.sum(axis=1)))
        weights += steps[:, None, None] * newton
        direction *= xp.asarray(steps[:, None])
        residual -= direction
    return weights
