"""Initial margin: conditional quantiles of the move in a set's value over its margin period."""

import math
from collections.abc import Iterator
from functools import cached_property
from statistics import NormalDist

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import CHUNK, kernel
from engine.exposure.position import Position
from engine.exposure.shocked import Ladder
from engine.exposure.values import VOLATILITY
from engine.learning.influence import fit_noise
from engine.learning.learner import Learner
from engine.learning.products import chunks_of
from engine.simulation.draws import BATCHES, batch_means
from engine.simulation.world import World

_SAMPLES_A_FIT = 131_072
_SMOOTH = (0.2, 0.1)  # The move has no atoms and the guess is close, so two rounds settle it.
_LEAST_SCALE = 0.01  # Of the move's mean size. It holds where an option is worth nothing.


@kernel(block=1, sums=True)
def _sum_sizes(lo: int, hi: int, value: Array, closed: Array, outlook: Array, out: Array) -> None:
    for chunk in range(int(lo), int(hi)):
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        for node in range(value.shape[0]):
            for side in range(2):
                now, later = value[node, side, span], closed[node, side, span]
                risk, moved, usual = outlook[node, VOLATILITY, span], 0.0, 0.0
                for p in range(now.shape[0]):
                    moved, usual = moved + abs(later[p] - now[p]), usual + risk[p]
                out[chunk, 0, node, side], out[chunk, 1, node, side] = moved, usual


@kernel()
def _describe(
    lo: int,
    hi: int,
    first: int,
    weights: tuple[float, float, float],
    sizes: Array,
    value: Array,
    closed: Array,
    outlook: Array,
    out: Array,
) -> None:
    """The two features; then the move, the guess and the fit's scale, each times its weight."""
    for cell in range(out.shape[1]):
        node, side = first + cell // 2, cell % 2
        ratio, usual = sizes[0, node, side], sizes[1, node, side]
        now, later, risk = value[node, side], closed[node, side], outlook[node, VOLATILITY]
        for p in range(lo, hi):
            scale = ratio * risk[p]
            out[0, cell, p], out[1, cell, p] = scale, usual
            out[2, cell, p] = weights[0] * (later[p] - now[p])
            out[3, cell, p], out[4, cell, p] = weights[1] * scale, weights[2] * scale


class Gap:
    """The move on each path, `share` x (`closed` - `value`), and its conditional law.

    The move's scale is the value's volatility on the path, sized for each cell. What is left to
    learn is its shape, which changes slowly, so neighbouring cells share a fit. An option's move
    has another shape on each path, so a set with options takes its guess from a `ladder`.
    """

    def __init__(
        self,
        learner: Learner,
        name: str,
        paths: tuple[Array, Array, Array],
        share: float,
        ladder: Ladder | None,
    ) -> None:
        """`paths` are the value, `closed` and the outlook."""
        self._learner, self._name, self.share = learner, name, share
        self._paths, self._ladder = paths, ladder
        self._sizes = learner.backend.xp.asarray(learner.keep((name, "gap sizes"), self._sized))

    def quantile(self, level: float, sign: float, noise: Floats | None = None) -> Array:
        """Of the gain if `sign` is 1, or of the loss if it is -1; floored at zero.

        To `noise`, [node, side, batch], it adds what each batch does to its mean through the fit.
        """
        xp = self._learner.backend.xp
        out = xp.empty_like(self._paths[0])
        deviations = NormalDist().inv_cdf(level)
        shocked = self._ladder.quantile(level, sign) if self._ladder else None
        for nodes, rows in self._described(sign, deviations):
            features, (label, guess, scale) = rows[:2], rows[2:, None]
            if shocked is not None:
                guess = self.share * shocked[nodes].reshape(1, -1)
                features = xp.concatenate([features, guess])
                scale = 0.5 * guess / max(deviations, 0.5) + _LEAST_SCALE * features[1]
            given = self._learner.given((self._name, "gap", nodes.start), features[None])
            fitted = given.margin(label, level, sign, guess, scale, _SMOOTH)
            xp.maximum(fitted.reshape(out[nodes].shape), 0.0, out=out[nodes])
            if noise is not None:
                noise[nodes] += self._noise(nodes, features, (label, fitted, scale), level)
        return out

    def consumed(self, posted: Array, noise: Floats) -> Array:
        """The conditional mean of the posted margin that the bank's default would use up."""
        xp = self._learner.backend.xp
        out = xp.empty_like(posted)
        for nodes, rows in self._described(-1.0, 0.0):
            features, most = rows[:2], posted[nodes]
            if self._ladder:
                features = xp.concatenate([features, most.reshape(1, -1)])
            given = self._learner.given((self._name, "gap", nodes.start), features[None])
            label = xp.maximum(xp.minimum(rows[2], most.reshape(-1)), 0.0)
            fitted = given.mean("consumed", label[None, None]).reshape(most.shape)
            out[nodes] = xp.maximum(xp.minimum(fitted, most), 0.0)
            noise[nodes] += self._noise(nodes, features, (label, fitted, rows[4]), None)
        return out

    def _noise(
        self, nodes: slice, features: Array, fit: tuple[Array, Array, Array], level: float | None
    ) -> Floats:
        rescaled = self._rescaled[nodes].reshape(-1, BATCHES)
        by_cell = features.reshape(len(features), len(rescaled), -1)
        noise = fit_noise(self._learner.backend, by_cell, *fit, level, rescaled)
        return noise.reshape(-1, 2, BATCHES)

    @cached_property
    def _rescaled(self) -> Floats:
        """[node, side, batch]: the share by which each batch alone would raise a cell's size."""
        backend, (value, closed, outlook) = self._learner.backend, self._paths
        if self._ladder or value.shape[2] < BATCHES:  # A ladder's guess does not use the sizes.
            return np.zeros((len(value), 2, BATCHES))
        moved = closed - value
        sizes = backend.xp.abs(moved, out=moved), outlook[:, VOLATILITY, None]
        move, risk = (batch_means(backend, size) for size in sizes)
        shares: Floats = move / (move.mean(axis=2, keepdims=True) + 1e-30)
        shares -= risk / (risk.mean(axis=2, keepdims=True) + 1e-30)
        return shares

    def _sized(self) -> Floats:
        """[2, node, side]: the move's deviation per unit of volatility, and its mean size."""
        backend, (nodes, sides, paths) = self._learner.backend, self._paths[0].shape
        sums = backend.xp.empty((chunks_of(paths), 2, nodes, sides))
        backend.run(_sum_sizes, len(sums), *self._paths, sums)
        sizes: Floats = backend.to_host(sums.sum(axis=0)) / paths
        moved = self.share * sizes[0]
        sizes[:] = math.sqrt(math.pi / 2) * moved / (sizes[1] + 1e-30), moved
        return sizes

    def _described(self, sign: float, deviations: float) -> Iterator[tuple[slice, Array]]:
        backend, (nodes, sides, paths) = self._learner.backend, self._paths[0].shape
        weights, fit = (sign * self.share, deviations, 0.5), _SAMPLES_A_FIT // (sides * paths)
        at_once = self._learner.keep((self._name, "nodes a gap fit"), lambda: max(fit, 1))
        for first in reversed(range(0, nodes, at_once)):
            rows = backend.xp.empty((5, sides * min(at_once, nodes - first), paths))
            backend.run(_describe, paths, first, weights, self._sizes, *self._paths, rows)
            yield slice(first, first + at_once), rows.reshape(5, -1)


def gap_of(
    world: World, position: Position, learner: Learner, value: Array, closed: Array, outlook: Array
) -> Gap:
    netting_set = position.netting_set
    # Initial margin covers the margin period alone, not the age of the last call.
    share = math.sqrt(netting_set.margin_period_days / (position.days_at_risk or 1))
    ladder = Ladder(world, position, value, outlook) if Ladder.suits(position) else None
    return Gap(learner, netting_set.name, (value, closed, outlook), share, ladder)
