"""A first guess at the tail of the year's loss, in each scenario, for the regressions to correct.

The guess lets at most one shock fire. Each named client and each common shock is a bell of jumps;
the market and the pooled clients are a bell around zero.
"""

import math

from engine.arrays import Array
from engine.capital import population as total
from engine.capital.population import Clients
from engine.compute.kernel import kernel, shared
from engine.exposure import profile as field
from engine.simulation.world import World

QUANTILE, SHORTFALL, DEVIATION, EXPECTED, IN_TAIL = range(5)
"""Rows of the guess. IN_TAIL is the share of the jumps' variance that lies in the tail."""

_ODDS, _CENTRE, _SHARPNESS = range(3)
_HALF_WIDTH = math.sqrt(11.0)
_HALVINGS = 6

# The bell has density (315/256)(1 - w²)⁴ on [-1, 1]. It is close to a normal and needs no exp.


@shared
def _beyond(w: float) -> float:
    """The chance that the bell exceeds -w."""
    w = min(max(w, -1.0), 1.0)
    s = w * w
    return 0.5 + w * (315.0 + s * (-420.0 + s * (378.0 + s * (-180.0 + s * 35.0)))) / 256.0


@shared
def _excess(w: float) -> float:
    """The mean of (the bell + w)⁺."""
    rest = max(1.0 - w * w, 0.0)
    square = rest * rest
    return w * _beyond(w) + (63.0 / 512.0) * square * square * rest


@shared
def _set_bells(
    lo: int,
    hi: int,
    node: int,
    draw: int,
    swing_ratio: float,
    fields: Array,
    default_step: Array,
    shock_odds: Array,
    totals: Array,
    pooled_variance: Array,
    bells: Array,
    sums: Array,
) -> None:
    """The last bell is the quiet one. `sums` gets the named jumps' mean and all the variance."""
    clients, quiet = fields.shape[0], bells[bells.shape[0] - 1]
    drift, variance, base, odds_of_any = sums[0], sums[1], sums[2], sums[3]
    for p in range(lo, hi):
        swing = swing_ratio * totals[total.SWING, draw, p]
        base[p] = (
            swing * swing
            + pooled_variance[draw, p]
            + 1e-6 * totals[total.OWN_VARIANCE, draw, p]
            + 1e-12
        )
        variance[p] = swing * swing + totals[total.OWN_VARIANCE, draw, p]
        drift[p], odds_of_any[p] = 0.0, 0.0
    for client in range(clients):
        own, step, bell = fields[client], default_step[client, draw], bells[client]
        for p in range(lo, hi):
            alive, spread = 1.0 if step[p] >= node else 0.0, float(own[field.JUMP_SPREAD, p])
            bell[_ODDS, p] = alive * own[field.OWN_ODDS, p]
            bell[_CENTRE, p] = float(own[field.JUMP_MEAN, p]) - own[field.RESERVE, p]
            bell[_SHARPNESS, p] = 1.0 / (_HALF_WIDTH * math.sqrt(base[p] + spread * spread))
            drift[p] += alive * own[field.OWN_JUMP, p]
            odds_of_any[p] += bell[_ODDS, p]
    for shock in range(shock_odds.shape[0]):
        jump, odds, bell = (
            totals[total.SHOCKS + shock, draw],
            shock_odds[shock],
            bells[clients + shock],
        )
        for p in range(lo, hi):
            spread = min(0.5 * abs(jump[p]), totals[total.SPREAD, draw, p])
            bell[_ODDS, p], bell[_CENTRE, p] = odds[p], jump[p]
            bell[_SHARPNESS, p] = 1.0 / (_HALF_WIDTH * math.sqrt(base[p] + spread * spread))
            drift[p] += odds[p] * jump[p]
            variance[p] += odds[p] * (jump[p] * jump[p] + spread * spread)
            odds_of_any[p] += odds[p]
    for p in range(lo, hi):
        quiet[_ODDS, p], quiet[_CENTRE, p] = 1.0 / (1.0 + odds_of_any[p]), 0.0
        quiet[_SHARPNESS, p] = 1.0 / (_HALF_WIDTH * math.sqrt(base[p]))


@shared
def _chance_above(lo: int, hi: int, bells: Array, threshold: Array, out: Array) -> None:
    for p in range(lo, hi):
        out[p] = 0.0
    for k in range(bells.shape[0]):
        odds, centre, sharpness = bells[k, _ODDS], bells[k, _CENTRE], bells[k, _SHARPNESS]
        for p in range(lo, hi):
            out[p] += odds[p] * _beyond((centre[p] - threshold[p]) * sharpness[p])


@shared
def _mean_excess(lo: int, hi: int, bells: Array, threshold: Array, out: Array) -> None:
    for p in range(lo, hi):
        out[p] = 0.0
    for k in range(bells.shape[0]):
        odds, centre, sharpness = bells[k, _ODDS], bells[k, _CENTRE], bells[k, _SHARPNESS]
        for p in range(lo, hi):
            out[p] += odds[p] * _excess((centre[p] - threshold[p]) * sharpness[p]) / sharpness[p]


@shared
def _solve(lo: int, hi: int, tail: float, bells: Array, work: Array, out: Array) -> None:
    """The threshold that is exceeded with the tail's chance: by halving, then by a chord."""
    low, high, above_low, above_high, chance = work[0], work[1], work[2], work[3], work[4]
    quiet = bells[bells.shape[0] - 1]
    for p in range(lo, hi):
        low[p], out[p] = 0.0, 1.0 / quiet[_SHARPNESS, p]
    _chance_above(lo, hi, bells, out, chance)
    _mean_excess(lo, hi, bells, out, high)
    for p in range(lo, hi):
        # Beyond the quiet bell, Markov's inequality bounds it; within, that bell's edge does.
        beyond = chance[p] > tail
        low[p], high[p] = (out[p], out[p] + high[p] / tail) if beyond else (0.0, out[p])
        above_low[p], above_high[p] = (chance[p], 0.0) if beyond else (0.5, chance[p])
    for _ in range(_HALVINGS):
        for p in range(lo, hi):
            out[p] = 0.5 * (low[p] + high[p])
        _chance_above(lo, hi, bells, out, chance)
        for p in range(lo, hi):
            beyond, middle, middle_chance = chance[p] > tail, out[p], chance[p]
            low[p], high[p] = (middle, high[p]) if beyond else (low[p], middle)
            above_low[p] = middle_chance if beyond else above_low[p]
            above_high[p] = above_high[p] if beyond else middle_chance
    for p in range(lo, hi):
        share = (above_low[p] - tail) / (above_low[p] - above_high[p] + 1e-30)
        out[p] = low[p] + share * (high[p] - low[p])


@kernel(block=256)
def _guess(
    lo: int,
    hi: int,
    node: int,
    tail: float,
    swing_ratio: float,
    fields: Array,
    default_step: Array,
    shock_odds: Array,
    totals: Array,
    pooled_variance: Array,
    bells: Array,
    sums: Array,
    work: Array,
    out: Array,
) -> None:
    for draw in range(out.shape[1]):
        _set_bells(
            lo, hi, node, draw, swing_ratio,
            fields, default_step, shock_odds, totals, pooled_variance, bells, sums,
        )  # fmt: skip
        threshold, excess, inside, overall = out[QUANTILE, draw], work[0], work[1], work[2]
        _solve(lo, hi, tail, bells, work, threshold)
        _mean_excess(lo, hi, bells, threshold, excess)
        for p in range(lo, hi):
            inside[p], overall[p] = 0.0, 1e-30
        for k in range(bells.shape[0] - 1):
            odds, centre, sharpness = bells[k, _ODDS], bells[k, _CENTRE], bells[k, _SHARPNESS]
            for p in range(lo, hi):
                size = max(centre[p] + 0.3 / sharpness[p], 0.0)
                inside[p] += odds[p] * size * max(size - threshold[p], 0.0)
                overall[p] += odds[p] * size * size
        for p in range(lo, hi):
            threshold[p] -= sums[0, p]
            out[SHORTFALL, draw, p] = threshold[p] + excess[p] / tail
            out[DEVIATION, draw, p] = math.sqrt(max(sums[1, p], 0.0))
            out[EXPECTED, draw, p] = sums[0, p]
            out[IN_TAIL, draw, p] = inside[p] / overall[p]


def guess_tail(
    world: World,
    node: int,
    swing_ratio: float,
    clients: Clients,
    shock_odds: Array,
    totals: Array,
    pooled_variance: Array,
) -> Array:
    """[row, draw, path]. `swing_ratio` turns the totals' SWING into a standard deviation."""
    xp, paths = world.backend.xp, world.paths
    bells = xp.empty((clients.fields.shape[0] + shock_odds.shape[0] + 1, 3, paths))
    scratch = bells, xp.empty((4, paths)), xp.empty((5, paths))
    out = xp.empty((5, world.default_draws, paths))
    inputs = clients.fields, clients.default_step, shock_odds, totals, pooled_variance
    tail = 1 - world.portfolio.es_level
    world.backend.run(_guess, paths, node, tail, swing_ratio, *inputs, *scratch, out)
    return out
