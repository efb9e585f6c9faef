"""How far each batch of paths moves a fit that all the batches share.

The spread of a fitted amount over the batches misses the noise of the fit itself. To first order a
sample moves the weights by its pull on them over the loss's curvature, which sums by batch.
"""

from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.compute.kernel import CHUNK, kernel
from engine.learning.products import chunks_of
from engine.learning.quantile import ROUNDING, pull
from engine.learning.regression import solve_normal_equations
from engine.simulation.draws import BATCHES

_WINDOW = 0.5  # Of the scale, on either side of a quantile: where its density is measured.
_LEAST_DENSITY = 0.01  # Of the tail's chance over the scale. It holds where the window is empty.
_U: Any = np.uint64


@kernel(block=1, sums=True)
def _sum_influence(
    lo: int,
    hi: int,
    level: float,
    features: Array,
    label: Array,
    fit: Array,
    scale: Array,
    pulls: Array,
    moments: Array,
    by_batch: Array,
) -> None:
    """A level of zero stands for a mean. Of two features, the second is read twice."""
    chunks, least = moments.shape[1], _LEAST_DENSITY * min(level, 1.0 - level)
    for item in range(int(lo), int(hi)):
        cell, chunk = item // chunks, item % chunks
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        a, b = features[0, cell, span], features[1, cell, span]
        c, drawn = features[features.shape[0] - 1, cell, span], pulls[cell, span]
        y, q, s = label[cell, span], fit[cell, span], scale[cell, span]
        aa = ab = ac = bb = bc = cc = aq = bq = cq = sum_a = sum_b = sum_c = sum_q = 0.0
        for n in range(y.shape[0]):
            r, inverse = y[n] - q[n], 1.0 / (s[n] + 1e-4 * b[n] + 1e-100)
            apart = r * inverse / _WINDOW
            near = max(1.0 - apart * apart, 0.0)
            density = (0.75 / _WINDOW * near + least) * inverse if level > 0.0 else 1.0
            drawn[n] = pull(r * inverse / ROUNDING, level) if level > 0.0 else r
            da, db, dc = density * a[n], density * b[n], density * c[n]
            aa, ab, ac = aa + da * a[n], ab + da * b[n], ac + da * c[n]
            bb, bc, cc = bb + db * b[n], bc + db * c[n], cc + dc * c[n]
            aq, bq, cq = aq + da * q[n], bq + db * q[n], cq + dc * q[n]
            # The floor at zero is rounded, so that the result moves smoothly with the inputs.
            counts = min(max(10.0 * q[n] * inverse, 0.0), 1.0)
            sum_a, sum_b = sum_a + counts * a[n], sum_b + counts * b[n]
            sum_c, sum_q = sum_c + counts * c[n], sum_q + counts * q[n]
        out = moments[cell, chunk]
        out[0, 0], out[0, 1], out[0, 2], out[0, 3] = aa, ab, ac, aq
        out[1, 0], out[1, 1], out[1, 2], out[1, 3] = ab, bb, bc, bq
        out[2, 0], out[2, 1], out[2, 2], out[2, 3] = ac, bc, cc, cq
        out[3, 0], out[3, 1], out[3, 2], out[3, 3] = sum_a, sum_b, sum_c, sum_q
        sums = by_batch[cell, chunk]
        for first in range(0, y.shape[0], BATCHES):
            for batch in range(min(BATCHES, y.shape[0] - first)):
                at = _U(first + batch)
                sums[0, batch] += drawn[at] * a[at]
                sums[1, batch] += drawn[at] * b[at]
                sums[2, batch] += drawn[at] * c[at]


def fit_noise(
    backend: Backend,
    features: Array,
    label: Array,
    fit: Array,
    scale: Array,
    level: float | None,
    rescaled: Floats,
) -> Floats:
    """[cell, batch]: what each batch alone would add to a cell's mean fit, floored at zero.

    The cells share one fit of a quantile, or of the mean if there is no `level`, on two or three
    features[feature, cell, path]. The second is their usual size. `rescaled` is [cell, batch]: the
    share by which the batch alone would raise all of that cell's features.
    """
    xp, (rows, cells, paths) = backend.xp, features.shape
    chunks, samples = chunks_of(paths), (x.reshape(cells, paths) for x in (label, fit, scale))
    sums = xp.empty((cells, chunks, 4, 4)), xp.zeros((cells, chunks, 3, BATCHES))
    inputs = level or 0.0, features, *samples, xp.empty((cells, paths))
    backend.run(_sum_influence, cells * chunks, *inputs, *sums)
    moments, pulls = (backend.to_host(part.sum(axis=1)) / paths for part in sums)
    # The fit takes back what the cells' rescaling has in common.
    taken_back = (moments[:, :rows, 3:] * rescaled[:, None]).sum(axis=0)
    right = BATCHES * pulls[:, :rows].sum(axis=0) - taken_back
    weights = solve_normal_equations(moments[None, :, :rows, :rows].sum(axis=1), right[None])
    noise: Floats = (moments[:, 3, :rows, None] * weights).sum(axis=1)
    noise += moments[:, 3, 3:] * rescaled
    noise -= noise.mean(axis=1, keepdims=True)
    return noise
