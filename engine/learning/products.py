"""The two products of tall matrices that every fit needs, in a fixed order of addition.

BLAS would change its last bits with the number of threads.
"""

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.compute.kernel import kernel

CHUNK = 1024


def chunks_of(samples: int) -> int:
    return -(-samples // CHUNK)


@kernel(block=8, sums=True)
def _cross(lo: int, hi: int, symmetric: int, left: Array, right: Array, out: Array) -> None:
    chunks, rows, columns = out.shape[1], left.shape[1], right.shape[1]
    for item in range(int(lo), int(hi)):
        group, chunk, i = item // (chunks * rows), item // rows % chunks, item % rows
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        x, sums = left[group, i, span], out[group, chunk, i]
        for j in range(i if i < symmetric else 0, columns, 4):
            j1, j2, j3 = min(j + 1, columns - 1), min(j + 2, columns - 1), min(j + 3, columns - 1)
            a, b = right[group, j, span], right[group, j1, span]
            c, d = right[group, j2, span], right[group, j3, span]
            sa = sb = sc = sd = 0.0
            for n in range(x.shape[0]):
                sa += x[n] * a[n]
                sb += x[n] * b[n]
                sc += x[n] * c[n]
                sd += x[n] * d[n]
            sums[j3], sums[j2], sums[j1], sums[j] = sd, sc, sb, sa


def cross(backend: Backend, left: Array, right: Array, symmetric: bool = False) -> Floats:
    """[group, i, j]: the sums over samples of left[group, i] x right[group, j], on the host.

    With `symmetric`, the leading square is known to be so and only half of it is computed.
    """
    groups, rows, samples = left.shape
    out = backend.xp.zeros((groups, chunks_of(samples), rows, right.shape[1]))
    backend.run(_cross, groups * out.shape[1] * rows, rows if symmetric else 0, left, right, out)
    sums: Floats = backend.to_host(out.sum(axis=1))
    if symmetric:
        square = sums[:, :, :rows]
        square += square.transpose(0, 2, 1).copy()
        square[:, range(rows), range(rows)] /= 2
    return sums


@kernel(block=CHUNK)
def _combine(lo: int, hi: int, weights: Array, features: Array, out: Array) -> None:
    rows = weights.shape[1]
    for group in range(features.shape[0]):
        for target in range(weights.shape[2]):
            total, w = out[group, target], weights[group, :, target]
            for n in range(lo, hi):
                total[n] = 0.0
            for i in range(0, rows - 3, 4):
                a, b, c, d = w[i], w[i + 1], w[i + 2], w[i + 3]
                x = features[group, i : i + 4]
                for n in range(lo, hi):
                    total[n] += a * x[0, n] + b * x[1, n] + c * x[2, n] + d * x[3, n]
            for i in range(rows - rows % 4, rows):
                a, last = w[i], features[group, i]
                for n in range(lo, hi):
                    total[n] += a * last[n]


def combine(backend: Backend, weights: Floats, features: Array) -> Array:
    """[group, target, sample]: the features mixed by weights[group, feature, target]."""
    xp, (groups, _, samples) = backend.xp, features.shape
    out = xp.empty((groups, weights.shape[2], samples))
    backend.run(_combine, samples, xp.asarray(weights.copy()), features, out)
    return out
