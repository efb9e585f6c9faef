"""Least squares on a fixed sample of states, in a basis whose conditional means are known.

A state is two standardised coordinates, u and w. A function of it is linear in u between knots,
and a polynomial in w: a table [power, knot]. Its mean after a Gaussian step is another such table.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse

from engine.arrays import Floats

POWERS, KNOTS = 5, 81
WIDEST_U, WIDEST_W = 5.0, 4.0
"""In deviations. Beyond them a function stays as it is at the edge."""
SPACING = 2 * WIDEST_U / (KNOTS - 1)

_STATES, _GENERATOR = 2584, 1597  # A Fibonacci lattice: the most even of its size on a square.
_SEED = 1
_SPECTRUM = 256
_MOVES = np.arange(KNOTS) - KNOTS // 2
_EXPANSION = np.array(
    [
        [math.comb(n, p) * (n - p == rest) for n in range(POWERS) for rest in range(POWERS)]
        for p in range(POWERS)
    ],
    np.float64,
)
"""[p, (n, rest)]: the coefficient of w^p x step^rest in (w + step)^n."""


class Sample(NamedTuple):
    u: Floats
    w: Floats
    weighted_basis: Any
    """Sparse, [(knot, power), state]."""
    cholesky: Floats
    """Of the normal equations, which are banded."""


@cache
def sample() -> Sample:
    """A randomly shifted lattice. It is even in u, so the tails are fitted as well as the middle.

    Weights make w normal, so that a fit's error has no mean at any u.
    """
    shift, count = np.random.default_rng(_SEED).random(2), np.arange(_STATES)
    u = WIDEST_U * (2 * (count + shift[0]) / _STATES - 1)
    w = WIDEST_W * (2 * ((count * _GENERATOR / _STATES + shift[1]) % 1) - 1)
    knot, share = np.divmod((u + WIDEST_U) / SPACING, 1)
    powers = np.vander(w, POWERS, increasing=True)
    entries = np.hstack([powers * (1 - share[:, None]), powers * share[:, None]])
    columns = knot.astype(np.int64)[:, None] * POWERS + np.arange(2 * POWERS)
    basis = sparse.csr_array((entries.ravel(), (count.repeat(2 * POWERS), columns.ravel())))
    weighted = sparse.csr_array(basis.T * np.exp(-w * w / 2))
    gram = weighted @ basis
    bands = [np.pad(gram.diagonal(k), (0, k)) for k in range(2 * POWERS)]
    return Sample(u, w, weighted, linalg.cholesky_banded(np.array(bands), lower=True))


def fitted(labels: Floats) -> Floats:
    """The table nearest to some values at the sample's states."""
    states = sample()
    table: Floats = linalg.cho_solve_banded((states.cholesky, True), states.weighted_basis @ labels)
    return table.reshape(KNOTS, POWERS).T


def looked_up(table: Floats, u: Floats, w: Floats) -> Floats:
    place = np.clip((u + WIDEST_U) / SPACING, 0, KNOTS - 1)
    knot = np.minimum(place.astype(np.int64), KNOTS - 2)
    share, w, total = place - knot, np.clip(w, -WIDEST_W, WIDEST_W), np.zeros(len(u))
    for row, rise in zip(table[::-1], np.diff(table)[::-1], strict=True):
        total = total * w + row[knot] + share * rise[knot]
    return total


def expected(tables: Floats, uu: Floats, uw: Floats, ww: Floats) -> Floats:
    """[step, power, knot]: each table's mean after a step of no mean and the given covariances."""
    # The discrete Gaussian has the step's very variance, however short the step is against a knot.
    turns = np.cos(2 * np.pi * np.fft.rfftfreq(_SPECTRUM)) - 1
    chances = np.fft.irfft(np.exp(uu[:, None] / SPACING**2 * turns))[:, _MOVES]
    slope = uw / (uu + 1e-9)
    mean, variance = slope[:, None] * SPACING * _MOVES, (ww - slope**2 * uu)[:, None]
    moments = [chances, chances * mean]
    for power in range(2, POWERS):
        moments.append(mean * moments[-1] + (power - 1) * variance * moments[-2])
    padded = tables[:, :, np.clip(np.arange(2 * KNOTS - 1) - KNOTS // 2, 0, KNOTS - 1)]
    out = np.empty(tables.shape)
    for step, weights in enumerate(np.stack(moments, axis=1)):
        # Products this small run on one thread, so their bits do not depend on the machine's cores.
        sums = weights @ np.ascontiguousarray(sliding_window_view(padded[step], KNOTS, axis=1))
        out[step] = _EXPANSION @ sums.reshape(POWERS**2, KNOTS)
    return out
