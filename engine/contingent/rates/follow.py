"""The kernel that follows rate options along the paths, by a list of steps.

A step makes a decision, or values something at a node: options that are still open, the cash that
the last decision fixed, or the swap that it delivered.
"""

import numpy as np

from engine.arrays import Array
from engine.compute.kernel import kernel, shared
from engine.compute.maths import exp, normal_quantile, wide
from engine.contingent.rates.state_tables import EDGE, LIFETIME, POINTS, STEP
from engine.exposure.tables import FORWARD, SLOPE
from engine.exposure.values import add_lags, horner
from engine.simulation.draws import philox, uniform
from engine.simulation.drivers import STATE, UNIT
from engine.simulation.grid import AFTER, BEFORE

OPEN, DECIDE, CASH, SWAP = range(4)
KIND, NODE, OWNER, ROW, COUNT, DRAW = range(6)
"""A step's whole numbers. It also has up to `TERMS` real ones, which depend on its kind."""
TERMS = 9
_EARLY, _LATE, _LIFE, _SLOPE, _ALIVE, _HELD, _BRIDGE, _STATE = range(8)
WORK = 8
_U = np.uint64


@shared
def _look_up(table: Array, terms: Array, state: Array, work: Array) -> None:
    per_step, opens = terms[0] / STEP, terms[1]
    before, after, lifetime = table[BEFORE], table[AFTER], table[LIFETIME]
    for p in range(state.shape[0]):
        at = min(max(wide(state[p]) * per_step + EDGE / STEP, 0.0), POINTS - 1.000001)
        k, alive = int(at), max(work[_ALIVE, p], opens)
        share, rise = at - k, before[k + 1] - before[k]
        work[_EARLY, p] = alive * (before[k] + share * rise)
        work[_LATE, p] = alive * (after[k] + share * (after[k + 1] - after[k]))
        work[_LIFE, p] = alive * (lifetime[k] + share * (lifetime[k + 1] - lifetime[k]))
        work[_SLOPE, p] = alive * rise * per_step


@shared
def _decide(
    lo: int, draw: int, key: Array, terms: Array, last: Array, this: Array, work: Array
) -> None:
    """The state on the day is drawn on a bridge between the nodes on either side."""
    k0, k1, k2, k3, mask = key[0], key[1], key[2], key[3], key[4]
    by_last, by_this, shift, kept, noise = terms[0], terms[1], terms[2], terms[3], terms[4]
    scale, side, boundary, opens = terms[5], terms[6], terms[7], terms[8]
    alive, held, bridge, state = work[_ALIVE], work[_HELD], work[_BRIDGE], work[_STATE]
    for p in range(this.shape[0]):
        word, _, _, _ = philox((_U(lo) + _U(p)) & mask, _U(draw), k2, k3, k0, k1)
        bridge[p] = kept * bridge[p] + noise * normal_quantile(uniform(word))
    for p in range(this.shape[0]):
        u = scale * (by_last * wide(last[p]) + by_this * wide(this[p]) + shift + bridge[p])
        was_alive = max(alive[p], opens)
        taken = was_alive if side * (u - boundary) > 0.0 else 0.0
        state[p], held[p], alive[p] = u, taken, was_alive - taken


@shared
def _fix_cash(payoffs: Array, paths: int, work: Array) -> None:
    total, held, state = work[_EARLY], work[_HELD], work[_STATE]
    for p in range(paths):
        total[p] = 0.0
    for k in range(payoffs.shape[0]):
        amount, exponent = payoffs[k, 0], payoffs[k, 1]
        for p in range(paths):
            total[p] += amount * exp(exponent * state[p])
    for p in range(paths):
        held[p] *= total[p]


@shared
def _value_cash(terms: Array, state: Array, work: Array) -> None:
    exponent, shift, before, after, years = terms[0], terms[1], terms[2], terms[3], terms[4]
    early, late, life, slope = work[_EARLY], work[_LATE], work[_LIFE], work[_SLOPE]
    held, mean = work[_HELD], 0.5 * (before + after) * exponent
    for p in range(state.shape[0]):
        worth = held[p] * exp(exponent * wide(state[p]) + shift)
        early[p], late[p] = before * worth, after * worth
        life[p], slope[p] = years * worth, mean * worth


@kernel()
def follow(
    lo: int,
    hi: int,
    work: Array,
    steps: Array,
    terms: Array,
    tables: Array,
    payoffs: Array,
    coefficients: Array,
    lags: Array,
    keys: Array,
    past: Array,
    states: Array,
    value: Array,
    lifetime: Array,
    sensitivity: Array,
    weights: Array,
    weighted: Array,
) -> None:
    """It adds to those of `value`, of the outlook and of `weighted` that are not empty."""
    span, paths = slice(int(lo), int(hi)), int(hi - lo)
    early, late, life, slope = work[_EARLY], work[_LATE], work[_LIFE], work[_SLOPE]
    held, bridge, x = work[_HELD], work[_BRIDGE], work[_STATE, :paths]
    for p in range(paths):
        work[_ALIVE, p], bridge[p], life[p], slope[p] = 1.0, 0.0, 0.0, 0.0
    for n in range(steps.shape[0]):
        kind, node, row, count = steps[n, KIND], steps[n, NODE], steps[n, ROW], steps[n, COUNT]
        unit, state, looks = states[UNIT, node, span], states[STATE, node, span], len(lifetime) > 0
        if kind == DECIDE:
            around = past[STATE, max(node - 1, 0), span], past[STATE, node, span]
            _decide(lo, steps[n, DRAW], keys[node], terms[n], around[0], around[1], work)
            if count:
                _fix_cash(payoffs[row : row + count], paths, work)
            continue
        if kind == OPEN:
            _look_up(tables[row], terms[n], state, work)
        elif kind == CASH:
            _value_cash(terms[n], state, work)
        else:
            c, on_before, on_after = coefficients[row, node], terms[n, 0], terms[n, 1]
            for p in range(paths):
                x[p] = state[p]
            for view in range(SLOPE + 1 if looks else FORWARD):
                horner(c[view], count, x, work[view])
            add_lags(lags[row, node], node, past[STATE], span, early, late)
            for p in range(paths):
                early[p] = held[p] * (early[p] + on_before * bridge[p])
                late[p] = held[p] * (late[p] + on_after * bridge[p])
            for p in range(paths if looks else 0):
                life[p], slope[p] = held[p] * life[p], held[p] * slope[p]

        for p in range(paths):
            early[p], late[p] = unit[p] * early[p], unit[p] * late[p]
        if len(value):
            before, after = value[node, BEFORE, span], value[node, AFTER, span]
            for p in range(paths):
                before[p] += early[p]
                after[p] += late[p]
        if looks:
            lived, by_unit = lifetime[node, span], sensitivity[UNIT, node, span]
            by_state = sensitivity[STATE, node, span]
            for p in range(paths):
                lived[p] += unit[p] * life[p]
                by_unit[p] += 0.5 * (early[p] + late[p])
                by_state[p] += unit[p] * slope[p]
        for k in range(weighted.shape[1]):
            first, second = weights[node, k, BEFORE, span], weights[node, k, AFTER, span]
            total = weighted[steps[n, OWNER], k, span]
            for p in range(paths):
                total[p] += first[p] * early[p] + second[p] * late[p]
