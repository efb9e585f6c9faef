"""The two products of tall matrices that every fit needs, in a fixed order of addition.

BLAS would change its last bits with the number of threads.
"""

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.backend import Backend
from engine.compute.kernel import CHUNK, kernel, shared, shared_sums

_TILES = 8  # Items to a chunk. A GPU gives each a thread of its own.


def chunks_of(samples: int) -> int:
    return -(-samples // CHUNK)


@shared_sums
def tile(left: Array, i: int, right: Array, j: int, span: slice, out: Array) -> None:
    """Four rows by four of the products, which is as many sums as the registers hold."""
    rows, columns = left.shape[0] - 1, right.shape[0] - 1
    i1, i2, i3 = min(i + 1, rows), min(i + 2, rows), min(i + 3, rows)
    j1, j2, j3 = min(j + 1, columns), min(j + 2, columns), min(j + 3, columns)
    p, q, r, s = left[i, span], left[i1, span], left[i2, span], left[i3, span]
    a, b, c, d = right[j, span], right[j1, span], right[j2, span], right[j3, span]
    pa = pb = pc = pd = qa = qb = qc = qd = ra = rb = rc = rd = sa = sb = sc = sd = 0.0
    for n in range(p.shape[0]):
        pa, pb, pc, pd = pa + p[n] * a[n], pb + p[n] * b[n], pc + p[n] * c[n], pd + p[n] * d[n]
        qa, qb, qc, qd = qa + q[n] * a[n], qb + q[n] * b[n], qc + q[n] * c[n], qd + q[n] * d[n]
        ra, rb, rc, rd = ra + r[n] * a[n], rb + r[n] * b[n], rc + r[n] * c[n], rd + r[n] * d[n]
        sa, sb, sc, sd = sa + s[n] * a[n], sb + s[n] * b[n], sc + s[n] * c[n], sd + s[n] * d[n]
    out[i, j], out[i, j1], out[i, j2], out[i, j3] = pa, pb, pc, pd
    out[i1, j], out[i1, j1], out[i1, j2], out[i1, j3] = qa, qb, qc, qd
    out[i2, j], out[i2, j1], out[i2, j2], out[i2, j3] = ra, rb, rc, rd
    out[i3, j], out[i3, j1], out[i3, j2], out[i3, j3] = sa, sb, sc, sd


@kernel(block=_TILES)
def _cross(lo: int, hi: int, left: Array, right: Array, gram: Array, out: Array) -> None:
    chunks = out.shape[1]
    for item in range(int(lo), int(hi)):
        group, chunk = item // (chunks * _TILES), item // _TILES % chunks
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        for i in range(item % _TILES * 4, left.shape[1], _TILES * 4):
            for j in range(i, gram.shape[3], 4):
                tile(left[group], i, left[group], j, span, gram[group, chunk])
            for j in range(0, right.shape[1], 4):
                tile(left[group], i, right[group], j, span, out[group, chunk])


def cross(backend: Backend, left: Array, right: Array, gram: bool = False) -> tuple[Floats, Floats]:
    """[group, i, j], on the host: the sums over samples of left[group, i] x right[group, j].

    Before them come those of `left` with itself, if `gram` asks for them.
    """
    groups, rows, samples = left.shape
    shape = groups, chunks_of(samples), rows
    own, out = backend.xp.zeros((*shape, rows * gram)), backend.xp.empty((*shape, right.shape[1]))
    backend.run(_cross, groups * shape[1] * _TILES, left, right, own, out)
    upper, sums = (backend.to_host(part.sum(axis=1)) for part in (own, out))
    return mirrored(upper) if gram else upper, sums


def mirrored(upper: Floats) -> Floats:
    """Symmetric matrices, from what lies on and above their diagonals."""
    rows = np.arange(upper.shape[1])
    return np.where(rows[:, None] <= rows, upper, upper.transpose(0, 2, 1))


@shared
def mix(lo: int, hi: int, weights: Array, features: Array, total: Array) -> None:
    """The leading features, as many as there are weights."""
    last = weights.shape[0] - 1
    for n in range(lo, hi):
        total[n] = 0.0
    for i in range(0, last + 1, 4):
        a, b = weights[i], weights[i + 1] if i + 1 <= last else 0.0
        c, d = weights[i + 2] if i + 2 <= last else 0.0, weights[i + 3] if i + 3 <= last else 0.0
        p, q = features[i], features[min(i + 1, last)]
        r, s = features[min(i + 2, last)], features[min(i + 3, last)]
        for n in range(lo, hi):
            total[n] += a * p[n] + b * q[n] + c * r[n] + d * s[n]


@kernel(block=512)
def _combine(lo: int, hi: int, weights: Array, features: Array, out: Array) -> None:
    for group in range(features.shape[0]):
        for target in range(weights.shape[2]):
            mix(lo, hi, weights[group, :, target], features[group], out[group, target])


def combine(backend: Backend, weights: Floats, features: Array) -> Array:
    """[group, target, sample]: the features mixed by weights[group, feature, target]."""
    xp, (groups, _, samples) = backend.xp, features.shape
    out = xp.empty((groups, weights.shape[2], samples))
    backend.run(_combine, samples, xp.asarray(weights.copy()), features, out)
    return out
