"""A first guess at the tail of the year's loss, in each scenario, for the regressions to correct.

The guess lets at most one shock fire. Each named client or clearing service, and each common shock,
is a bell of jumps; the market and the pooled clients are a bell around zero.
"""

import math

import numpy as np

from engine.arrays import Array
from engine.capital import population as total
from engine.capital.population import Clients
from engine.compute.kernel import kernel, shared
from engine.compute.maths import wide
from engine.exposure import profile as field
from engine.simulation.world import World

QUANTILE, SHORTFALL, DEVIATION, EXPECTED, IN_TAIL = range(5)
"""Rows of the guess. IN_TAIL is the share of the jumps' variance that lies in the tail."""

# Scratch rows. Three rows follow for each bell: its odds, its centre and its inverse half width.
_DRIFT, _VARIANCE, _BASE, _ANY, _AT, _CHANCE, _LOW, _HIGH, _OVER_LOW, _OVER_HIGH, _BELLS = range(11)
_HALF_WIDTH = math.sqrt(11.0)
_HALVINGS = 5
_SERVICE_SQUARE = 1.25  # A service's bell deviates by half its centre: its mean square, in centres.

# The bell has density (315/256)(1 - w²)⁴ on [-1, 1]. It is close to a normal and needs no exp.
_C1, _C3, _C5, _C7, _C9 = (c / 256 for c in (315, -420, 378, -180, 35))


@shared
def _beyond(w: float) -> float:
    """The chance that the bell exceeds -w."""
    w = -1.0 if w < -1.0 else w
    w = 1.0 if w > 1.0 else w
    s = w * w
    return 0.5 + w * (_C1 + s * (_C3 + s * (_C5 + s * (_C7 + s * _C9))))


@shared
def _excess(w: float) -> float:
    """The mean of (the bell + w)⁺."""
    rest = max(1.0 - w * w, 0.0)
    square = rest * rest
    return w * _beyond(w) + (63.0 / 512.0) * square * square * rest


@shared
def _set_bells(
    span: slice,
    node: int,
    swing_ratio: float,
    fields: tuple[Array, ...],
    clients: int,
    default_step: Array,
    shock_odds: Array,
    services: Array,
    totals: Array,
    draw: int,
    pooled: Array,
    work: Array,
) -> None:
    """The last bell is the quiet one."""
    drift, variance, base, odds_of_any = work[_DRIFT], work[_VARIANCE], work[_BASE], work[_ANY]
    swing, own_variance = totals[total.SWING, draw, span], totals[total.OWN_VARIANCE, draw, span]
    paths = swing.shape[0]
    for p in range(paths):
        market = (swing_ratio * swing[p]) ** 2
        base[p] = market + pooled[p] + 1e-6 * own_variance[p] + 1e-12
        variance[p], drift[p], odds_of_any[p] = market + own_variance[p], 0.0, 0.0
    first_service = clients + shock_odds.shape[0]
    for k in range(first_service + services.shape[0]):
        odds, centre, width = (
            work[_BELLS + 3 * k],
            work[_BELLS + 3 * k + 1],
            work[_BELLS + 3 * k + 2],
        )
        if k < clients:
            own, step = fields[k][node], default_step[k, draw, span]
            chance, jump = own[field.OWN_ODDS, span], own[field.OWN_JUMP, span]
            mean, freed = own[field.JUMP_MEAN, span], own[field.RESERVE, span]
            spread = own[field.JUMP_SPREAD, span]
            for p in range(paths):
                alive = 1.0 if step[p] >= node else 0.0
                odds[p], centre[p], width[p] = (
                    alive * wide(chance[p]),
                    wide(mean[p]),
                    wide(spread[p]),
                )
                centre[p] -= freed[p]
                drift[p] += alive * wide(jump[p])
        elif k >= first_service:
            root, jump = (
                services[k - first_service, 0, draw, span],
                services[k - first_service, 1, draw, span],
            )
            for p in range(paths):
                expected = wide(jump[p])
                centre[p] = max(wide(root[p]) ** 2 / (_SERVICE_SQUARE * expected + 1e-30), expected)
                odds[p], width[p] = expected / (centre[p] + 1e-30), 0.5 * centre[p]
                drift[p] += expected
        else:
            fires, size = (
                shock_odds[k - clients, span],
                totals[total.SHOCKS + k - clients, draw, span],
            )
            widest = totals[total.SPREAD, draw, span]
            for p in range(paths):
                odds[p], centre[p], width[p] = fires[p], size[p], min(0.5 * abs(size[p]), widest[p])
                drift[p] += fires[p] * size[p]
                variance[p] += fires[p] * (size[p] * size[p] + width[p] * width[p])
        for p in range(paths):
            odds_of_any[p] += odds[p]
            width[p] = 1.0 / (_HALF_WIDTH * math.sqrt(base[p] + width[p] * width[p]))
    quiet = work[work.shape[0] - 3 :]
    for p in range(paths):
        quiet[0, p], quiet[1, p] = 1.0 / (1.0 + odds_of_any[p]), 0.0
        quiet[2, p] = 1.0 / (_HALF_WIDTH * math.sqrt(base[p]))


@shared
def _chance_above(paths: int, work: Array) -> None:
    threshold, out = work[_AT], work[_CHANCE]
    for p in range(paths):
        out[p] = 0.0
    for k in range(_BELLS, work.shape[0], 3):
        odds, centre, sharpness = work[k], work[k + 1], work[k + 2]
        for p in range(paths):
            out[p] += odds[p] * _beyond((centre[p] - threshold[p]) * sharpness[p])


@shared
def _solve(paths: int, tail: float, work: Array) -> None:
    """The threshold that is exceeded with the tail's chance: by halving, then by a chord."""
    at, chance, low, high = work[_AT], work[_CHANCE], work[_LOW], work[_HIGH]
    over_low, over_high = work[_OVER_LOW], work[_OVER_HIGH]
    for p in range(paths):
        at[p] = 1.0 / work[work.shape[0] - 1, p]
    _chance_above(paths, work)
    for p in range(paths):
        # Within the quiet bell its edge bounds the threshold; beyond it, Chebyshev's inequality.
        beyond, edge, odds = chance[p] > tail, at[p], chance[p]
        far = edge + math.sqrt(work[_VARIANCE, p] / tail)
        low[p], high[p] = edge if beyond else 0.0, far if beyond else edge
        over_low[p], over_high[p] = odds if beyond else 0.5, 0.0 if beyond else odds
    for _ in range(_HALVINGS):
        for p in range(paths):
            at[p] = 0.5 * (low[p] + high[p])
        _chance_above(paths, work)
        for p in range(paths):
            beyond, middle, odds = chance[p] > tail, at[p], chance[p]
            a, b, c, d = low[p], high[p], over_low[p], over_high[p]
            low[p], high[p] = middle if beyond else a, b if beyond else middle
            over_low[p], over_high[p] = odds if beyond else c, d if beyond else odds
    for p in range(paths):
        share = (over_low[p] - tail) / (over_low[p] - over_high[p] + 1e-30)
        at[p] = low[p] + share * (high[p] - low[p])


@kernel(block=256)
def _guess(
    lo: int,
    hi: int,
    work: Array,
    node: int,
    tail: float,
    swing_ratio: float,
    fields: tuple[Array, ...],
    clients: int,
    default_step: Array,
    shock_odds: Array,
    services: Array,
    totals: Array,
    pooled_variance: Array,
    out: Array,
) -> None:
    span, paths = slice(int(lo), int(hi)), int(hi - lo)
    for draw in range(out.shape[1]):
        pooled = pooled_variance[draw, span]
        _set_bells(
            span, node, swing_ratio, fields, clients, default_step, shock_odds, services, totals,
            draw, pooled, work,
        )  # fmt: skip
        _solve(paths, tail, work)
        at, excess, inside, overall = work[_AT], work[_CHANCE], work[_LOW], work[_HIGH]
        for p in range(paths):
            excess[p], inside[p], overall[p] = 0.0, 0.0, 1e-30
        for k in range(_BELLS, work.shape[0], 3):
            odds, centre, sharpness = work[k], work[k + 1], work[k + 2]
            jumps = 1.0 if k + 3 < work.shape[0] else 0.0
            for p in range(paths):
                width = 1.0 / sharpness[p]
                excess[p] += odds[p] * width * _excess((centre[p] - at[p]) * sharpness[p])
                size = jumps * max(centre[p] + 0.3 * width, 0.0)
                inside[p] += odds[p] * size * max(size - at[p], 0.0)
                overall[p] += odds[p] * size * size
        quantile, shortfall = out[QUANTILE, draw, span], out[SHORTFALL, draw, span]
        deviation, expected = out[DEVIATION, draw, span], out[EXPECTED, draw, span]
        in_tail, per_tail = out[IN_TAIL, draw, span], 1.0 / tail
        for p in range(paths):
            quantile[p], expected[p] = at[p] - work[_DRIFT, p], work[_DRIFT, p]
            shortfall[p] = quantile[p] + excess[p] * per_tail
        for p in range(paths):
            deviation[p], in_tail[p] = math.sqrt(work[_VARIANCE, p]), inside[p] / overall[p]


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
    out = world.backend.xp.empty((5, world.default_draws, world.paths))
    count, tail = clients.present(node), 1 - world.portfolio.es_level
    by_draw = [own[node] for own in clients.by_draw if node < len(own)]
    services = world.backend.xp.empty((len(by_draw), 2, *out.shape[1:]), np.float32)
    for k, own in enumerate(by_draw):
        services[k, 0], services[k, 1] = own[field.DRAWN_SPREAD], own[field.DRAWN_JUMP]
    bells = clients.fields, count, clients.default_step, shock_odds, services
    inputs = *bells, totals, pooled_variance
    rows = _BELLS + 3 * (count + len(shock_odds) + len(services) + 1)
    world.backend.run(_guess, world.paths, node, tail, swing_ratio, *inputs, out, work=rows)
    return out
