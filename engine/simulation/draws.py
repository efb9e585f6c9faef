"""Random numbers that depend only on the seed, a name, the path and the step.

Paths are dealt in turn to independent batches, whose spread gives the standard errors. Within a
batch, the coarse shape of each Brownian path and each default threshold come from scrambled Sobol
points; the rest comes from Philox.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Array, Floats, Ints
from engine.compute.backend import Backend
from engine.compute.kernel import kernel, shared
from engine.compute.maths import log, normal_quantile
from engine.simulation.grid import Grid, grid_times

BATCHES = 32

# A 32-bit word is held in 64 unsigned bits: the one form that every target treats alike.
Word: TypeAlias = Any
_U = np.uint64
_MASK, _HALF, _ZERO, _ONE = _U(0xFFFFFFFF), _U(32), _U(0), _U(1)
_BATCHES = _U(BATCHES)
_SOBOL_BITS = 22

# Joe and Kuo's primitive polynomials (degree, inner coefficients) and first direction numbers.
_SOBOL_SEEDS = (
    (1, 0, (1,)),
    (2, 1, (1, 3)),
    (3, 1, (1, 3, 1)),
    (3, 2, (1, 1, 1)),
    (4, 1, (1, 1, 3, 3)),
    (4, 4, (1, 3, 5, 13)),
    (5, 2, (1, 1, 5, 5, 17)),
    (5, 4, (1, 1, 5, 5, 5)),
    (5, 7, (1, 1, 7, 11, 19)),
    (5, 11, (1, 1, 5, 1, 1)),
)
_SPAN_ENDS_YEARS = (0.08, 0.24, 1, 2, 4, 8, 16, 32, 64, 128, 256)


@shared
def philox(c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word) -> tuple[Word, ...]:
    """Philox4x32-10."""
    for _ in range(10):
        p0, p1 = _U(0xD2511F53) * c0, _U(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (p1 >> _HALF) ^ c1 ^ k0, p1 & _MASK, (p0 >> _HALF) ^ c3 ^ k1, p0 & _MASK
        k0, k1 = (k0 + _U(0x9E3779B9)) & _MASK, (k1 + _U(0xBB67AE85)) & _MASK
    return c0, c1, c2, c3


@shared
def uniform(word: Word) -> float:
    return (float(word) + 0.5) * 2.0**-32


@shared
def _reversed(x: Word) -> Word:
    x = ((x >> _U(1)) & _U(0x55555555)) | ((x & _U(0x55555555)) << _U(1))
    x = ((x >> _U(2)) & _U(0x33333333)) | ((x & _U(0x33333333)) << _U(2))
    x = ((x >> _U(4)) & _U(0x0F0F0F0F)) | ((x & _U(0x0F0F0F0F)) << _U(4))
    x = ((x >> _U(8)) & _U(0x00FF00FF)) | ((x & _U(0x00FF00FF)) << _U(8))
    return ((x >> _U(16)) | (x << _U(16))) & _MASK


@shared
def _scrambled(x: Word, shift: Word, factor: Word) -> Word:
    """Owen's scramble as a hash: each bit is flipped by those above it."""
    x = _reversed(x)
    x ^= (x * _U(0x3D20ADEA)) & _MASK
    x = (((x + shift) & _MASK) * (factor | _ONE)) & _MASK
    x ^= (x * _U(0x05526C56)) & _MASK
    x ^= (x * _U(0x53A22864)) & _MASK
    return _reversed(x)


@kernel()
def _fill_normals(lo: int, hi: int, key: Array, out: Array) -> None:
    k0, k1, k2, k3 = key[0], key[1], key[2], key[3]
    for four in range(out.shape[0] // 4):
        a, b, c, d = out[4 * four], out[4 * four + 1], out[4 * four + 2], out[4 * four + 3]
        for p in range(lo, hi):
            w0, w1, w2, w3 = philox(_U(p) & _MASK, _U(four) & _MASK, k2, k3, k0, k1)
            a[p], b[p], c[p], d[p] = uniform(w0), uniform(w1), uniform(w2), uniform(w3)
        for step in range(4 * four, 4 * four + 4):
            row = out[step]
            for p in range(lo, hi):
                row[p] = normal_quantile(row[p])


@kernel()
def _bridge(
    lo: int,
    hi: int,
    key: Array,
    directions: Array,
    opens: Array,
    weights: Array,
    words: Array,
    left: Array,
    normals: Array,
) -> None:
    """Tie each span's steps to a total drawn from Sobol points. `left` is what remains of it."""
    k0, k1, k2, k3 = key[0], key[1], key[2], key[3]
    index, point = words[0], words[1]
    for p in range(lo, hi):
        w0, w1, _, _ = philox(_U(p) % _BATCHES, _MASK, k2, k3, k0, k1)
        index[p] = _scrambled(_U(p) // _BATCHES, w0, w1)
    for step in range(opens.shape[0]):
        span = opens[step]
        if span >= 0:
            for p in range(lo, hi):
                point[p] = _ZERO
            for bit in range(_SOBOL_BITS):
                direction = directions[span, bit]
                for p in range(lo, hi):
                    point[p] ^= direction if (index[p] >> _U(bit)) & _ONE else _ZERO
            for p in range(lo, hi):
                w0, w1, _, _ = philox(_U(p) % _BATCHES, _U(span) & _MASK, k2, k3, k0, k1)
                left[p] = normal_quantile(uniform(_scrambled(point[p], w0, w1)))
        taken, kept, row = weights[step, 0], weights[step, 1], normals[step]
        for p in range(lo, hi):
            total, noise = left[p], row[p]
            row[p] = taken * total + kept * noise
            left[p] = kept * total - taken * noise


@kernel()
def _fill_thresholds(lo: int, hi: int, key: Array, out: Array) -> None:
    k0, k1, k2, k3 = key[0], key[1], key[2], key[3]
    draws = _U(out.shape[0])
    for draw in range(out.shape[0]):
        row = out[draw]
        for p in range(lo, hi):
            w0, w1, w2, w3 = philox(_U(p) % _BATCHES, _ZERO, k2, k3, k0, k1)
            index = _scrambled((_U(p) // _BATCHES * draws + _U(draw)) & _MASK, w0, w1)
            row[p] = -log(1.0 - uniform(_scrambled(_reversed(index), w2, w3)))


@cache
def sobol_directions() -> NDArray[np.uint64]:
    """[dimension, bit], as 32-bit words."""
    table = [[1] * _SOBOL_BITS]
    for degree, inner, first in _SOBOL_SEEDS:
        numbers = list(first)
        while len(numbers) < _SOBOL_BITS:
            number = numbers[-degree] ^ (numbers[-degree] << degree)
            for back in range(1, degree):
                number ^= ((inner >> (degree - 1 - back)) & 1) * (numbers[-back] << back)
            numbers.append(number)
        table.append(numbers)
    return np.array(table, np.uint64) << (31 - np.arange(_SOBOL_BITS, dtype=np.uint64))


@cache
def _spans(grid: Grid) -> tuple[Ints, Floats]:
    """For each step: the span that it opens, or -1, and its rotation against the span's rest."""
    times = grid_times(grid.steps_per_year, _SPAN_ENDS_YEARS[-1])
    ends = np.searchsorted(times, np.array(_SPAN_ENDS_YEARS) - 1e-9)
    steps = np.arange(grid.nodes - 1)
    span = np.searchsorted(ends, steps, side="right")
    share = (times[steps + 1] - times[steps]) / (times[ends[span]] - times[steps])
    opens = np.where(np.diff(span, prepend=-1) > 0, span, -1)
    return opens.astype(np.int64), np.sqrt(np.stack([share, 1 - share], axis=1))


@dataclass(frozen=True)
class Draws:
    backend: Backend
    seed: int
    paths: int

    def key(self, purpose: str, name: str) -> Array:
        digest = hashlib.sha256(f"{self.seed}\x1f{purpose}\x1f{name}".encode()).digest()
        return self.backend.xp.asarray(np.frombuffer(digest[:16], "<u4").astype(np.uint64))

    def normals(self, purpose: str, name: str, rows: int) -> Array:
        """[row, path]: independent standard normals."""
        out = self.backend.xp.empty((-(-rows // 4) * 4, self.paths))
        self.backend.run(_fill_normals, self.paths, self.key(purpose, name), out)
        return out[:rows]

    def along_steps(self, purpose: str, name: str, steps: Sequence[int]) -> Array:
        """[row, path]: normals that move the path within the given steps, which are in order."""
        return self.normals(purpose, name, len(steps))

    def bridge_keys(self, purpose: str, name: str, nodes: int) -> Array:
        """[node, 5]: for draws within the step up to each node, a key and a mask on the path."""
        xp = self.backend.xp
        keys = xp.full((nodes, 5), _MASK, np.uint64)
        keys[:, :4] = self.key(purpose, name)
        return keys

    def brownian(self, name: str, grid: Grid) -> Array:
        """[step, path]: the steps of a Brownian motion, each scaled to unit variance."""
        xp = self.backend.xp
        normals = self.normals("steps", name, grid.nodes - 1)
        tables = (xp.asarray(table) for table in (sobol_directions(), *_spans(grid)))
        scratch = xp.empty((2, self.paths), np.uint64), xp.empty(self.paths)
        self.backend.run(_bridge, self.paths, self.key("spans", name), *tables, *scratch, normals)
        return normals

    def thresholds(self, name: str, draws: int) -> Array:
        """[draw, path]: unit exponentials, stratified within each path and within each batch."""
        out = self.backend.xp.empty((draws, self.paths))
        self.backend.run(_fill_thresholds, self.paths, self.key("thresholds", name), out)
        return out

    def lives(self, name: str, draws: int) -> list[tuple[int, Array]]:
        """A shock's thresholds, each with the cell from which its hazard counts."""
        return [(0, self.thresholds(name, draws))]


def batch_means(backend: Backend, values: Array) -> Floats:
    """[..., path] averaged to [..., batch], centred on the mean of all paths."""
    paths = values.shape[-1]
    whole = paths - paths % BATCHES
    grouped = values[..., :whole].reshape(*values.shape[:-1], -1, BATCHES)
    sums = backend.to_host(grouped.sum(axis=-2)).astype(np.float64)
    counts = np.full(BATCHES, whole // BATCHES)
    sums[..., : paths - whole] += backend.to_host(values[..., whole:])
    counts[: paths - whole] += 1
    means = sums / counts
    result: Floats = means + (sums.sum(axis=-1) / paths - means.mean(axis=-1))[..., None]
    return result
