"""Variation margin under a CSA's rule, along the paths."""

import math

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel, shared
from engine.compute.maths import normal_quantile
from engine.csa import HALF_CENT, Csa
from engine.exposure.position import Position
from engine.exposure.values import VOLATILITY
from engine.simulation.draws import philox, uniform
from engine.simulation.grid import AFTER, BEFORE, Grid
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_CLIENT, _BANK, _INDEPENDENT, _MINIMUM = range(4)
_NEVER = 1e100  # Kernels are compiled on the promise of no infinity.
_CALLS = 8
_U = np.uint64


@shared
def _required(value: float, cash: float, terms: tuple[float, ...]) -> float:
    covered = value + cash * terms[_INDEPENDENT]
    return max(covered - cash * terms[_CLIENT], 0.0) - max(-covered - cash * terms[_BANK], 0.0)


@shared
def _after_call(held: float, value: float, cash: float, terms: tuple[float, ...]) -> float:
    required = _required(value, cash, terms)
    return required if abs(required - held) >= cash * terms[_MINIMUM] else held


@kernel()
def _follow(
    lo: int,
    hi: int,
    terms: tuple[float, ...],
    calls: Array,
    keys: Array,
    opening: float,
    cash: Array,
    value: Array,
    outlook: Array,
    work: Array,
    out: Array,
) -> None:
    held, between = work[0], work[1]
    for p in range(lo, hi):
        held[p] = opening
    for node in range(value.shape[0]):
        key = keys[node]
        k0, k1, k2, k3, mask = key[0], key[1], key[2], key[3], key[4]
        unit, target, risk = cash[node], value[node, BEFORE], outlook[node, VOLATILITY]
        for p in range(lo, hi):
            between[p] = value[max(node - 1, 0), AFTER, p]
        for call in range(calls.shape[1]):
            pull, spread = calls[node, call, 0], calls[node, call, 1]
            if spread > 0.0:
                for p in range(lo, hi):
                    word, _, _, _ = philox(_U(p) & mask, _U(node * _CALLS + call), k2, k3, k0, k1)
                    noise = spread * risk[p] * normal_quantile(uniform(word))
                    between[p] += pull * (target[p] - between[p]) + noise
                    held[p] = _after_call(held[p], between[p], unit[p], terms)
        for side in (BEFORE, AFTER):
            if node > 0 or side == AFTER:
                for p in range(lo, hi):
                    held[p] = _after_call(held[p], value[node, side, p], unit[p], terms)
            for p in range(lo, hi):
                out[node, side, p] = held[p]


def _calls_between(grid: Grid, days: int) -> Floats:
    """[node, call, 2]: a Brownian bridge to the calls 128, 64, ... 1 intervals before each node.

    What a minimum transfer leaves uncalled depends on the last few calls, which a grid of months
    would miss.
    """
    calls = np.zeros((grid.nodes, _CALLS, 2))
    for node, left in enumerate(np.diff(grid.times, prepend=0.0).tolist()):
        for call in range(_CALLS):
            ahead = 2 ** (_CALLS - 1 - call) * days / DAYS_PER_YEAR
            if ahead < left - 1e-9:
                pull = 1 - ahead / left
                calls[node, call], left = (pull, math.sqrt(pull * ahead)), ahead
    return calls


def variation_by_rule(
    world: World, position: Position, csa: Csa, value: Array, outlook: Array
) -> Array:
    """[node, side, path], starting from today's balance."""
    xp, grid = world.backend.xp, position.grid
    client, bank = (min(threshold, _NEVER) for threshold in csa.thresholds)
    minimum = max(csa.minimum_transfer - HALF_CENT, 0.0)
    calls = _calls_between(grid, csa.call_frequency_days)[:, : _CALLS if minimum else 0]
    out = xp.empty_like(value)
    world.backend.run(
        _follow,
        world.paths,
        (client, bank, csa.independent_amount, minimum),
        xp.asarray(calls.copy()),
        world.draws.bridge_keys("calls", position.netting_set.name, grid.nodes),
        world.portfolio.worth(position.netting_set.margin.variation),
        world.cash(csa.currency or world.portfolio.currency, grid),
        value,
        outlook,
        xp.empty((2, world.paths)),
        out,
    )
    return out


def tracking(world: World, position: Position, value: Array) -> Array:
    """[node, side, path]: how much of a small rise in the value variation margin would follow."""
    csa, xp, grid = position.netting_set.csa, world.backend.xp, position.grid
    if csa is None or not csa.variation_margin:
        return xp.zeros((1, 1, 1))
    cash = world.cash(csa.currency or world.portfolio.currency, grid)[:, None]
    (client, bank), covered = csa.thresholds, value / cash + csa.independent_amount
    by_rule = 1 - grid.share_before(csa.call_frequency_days / DAYS_PER_YEAR)
    return ((covered >= client) | (covered <= -bank)) * xp.asarray(by_rule[:, :, None])
