"""An FX or equity option's value along the paths, as its holder exercises it on each."""

import math
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel, shared
from engine.compute.maths import exp, log, normal_quantile, polynomial, wide
from engine.contingent.assets.bermudan import TIE
from engine.contingent.assets.exchange import Exchange
from engine.contingent.assets.regression import KNOTS, POWERS, SPACING, WIDEST_U, WIDEST_W
from engine.contingent.assets.stops import (
    ANCHOR,
    CERTAIN,
    DECIDES,
    DEVIATION,
    DOUBT,
    DRAW,
    DRIFT,
    EARLY,
    GAIN,
    KEEP,
    LATE,
    LATER_DEVIATION,
    LATER_TABLE,
    MOVE,
    NODE,
    NOISE,
    OPEN,
    RATE_NOISE,
    SHIFT,
    TABLE,
    TAKE,
    YEARS,
    stops_of,
)
from engine.contingent.sums import Sums
from engine.simulation.draws import philox, uniform
from engine.simulation.drivers import STATE, UNIT, Driver, law
from engine.simulation.grid import AFTER, BEFORE
from engine.terms import DAYS_PER_YEAR
from engine.volatility import reach

if TYPE_CHECKING:
    from engine.contingent.assets.bermudan import Rule

_OTHER_LOAD, _BOND_LOAD, _MONEYNESS_LEVEL, _BOND_LEVEL, _RATE_LEVEL = range(5)
# The scratch is in groups of three rows. A state's are the moneyness, the short rate and the bond.
_AT_STOP, _AT_NODE, _ON_BRANCH, _WORTH = 0, 3, 6, 9
_ALIVE, _GROWTH, _SCRATCH = 12, 13, 14
_TINY = 1e-100

# Hart's rational approximation of the normal tail over exp(-x² / 2); its error is under 1e-14.
_TAIL_TOP = (
    3.52624965998911e-2, 0.700383064443688, 6.37396220353165, 33.912866078383,
    112.079291497871, 221.213596169931, 220.206867912376,
)  # fmt: skip
_TAIL_BOTTOM = (
    8.83883476483184e-2, 1.75566716318264, 16.064177579207, 86.7807322029461,
    296.564248779674, 637.333633378831, 793.826512519948, 440.413735824752,
)  # fmt: skip


@shared
def _read(legs: Array, other: Array, cash: Array, node: int, span: slice, out: Array) -> None:
    other_load, bond_load = legs[node, _OTHER_LOAD], legs[node, _BOND_LOAD]
    level, bond_level = legs[node, _MONEYNESS_LEVEL], legs[node, _BOND_LEVEL]
    centre, moneyness, rate, bond = legs[node, _RATE_LEVEL], out[0], out[1], out[2]
    its_unit, its_state = other[UNIT, node, span], other[STATE, node, span]
    unit, state = cash[UNIT, node, span], cash[STATE, node, span]
    for p in range(unit.shape[0]):
        x, own = wide(state[p]), wide(unit[p]) + _TINY
        ratio = log((wide(its_unit[p]) + _TINY) / own)
        moneyness[p] = level + ratio + other_load * wide(its_state[p]) - bond_load * x
        rate[p], bond[p] = x + centre, own * exp(bond_load * x + bond_level)


@shared
def _european(
    side: float, deviation: float, certain: float, at: Array, paths: int, work: Array
) -> None:
    """The value in bonds, and its derivatives by the moneyness and the short rate."""
    moneyness, growth, inverse = at[0], work[_GROWTH], 1 / deviation
    worth, slope, rate_slope = work[_WORTH], work[_WORTH + 1], work[_WORTH + 2]
    for p in range(paths):
        low = side * ((moneyness[p] + certain) * inverse - deviation / 2)
        high, grown = low + side * deviation, exp(moneyness[p])
        density = exp(max(-0.5 * low * low, -200.0))
        low_tail = density * polynomial(_TAIL_TOP, abs(low)) / polynomial(_TAIL_BOTTOM, abs(low))
        high_tail = density * polynomial(_TAIL_TOP, abs(high)) / polynomial(_TAIL_BOTTOM, abs(high))
        other = side * (grown - high_tail if high > 0 else high_tail)
        worth[p] = other - side * (1 - low_tail if low > 0 else low_tail)
        slope[p], rate_slope[p], growth[p] = other, 0.0, grown


@shared
def _delivered(side: float, doubt: float, expiry: Array, at: Array, paths: int, out: Array) -> None:
    """In bonds: the forward, times the chance that it was taken, given the mean at the expiry."""
    for p in range(paths):
        gain = side * expiry[p] / doubt
        density = exp(max(-0.5 * gain * gain, -200.0))
        tail = density * polynomial(_TAIL_TOP, abs(gain)) / polynomial(_TAIL_BOTTOM, abs(gain))
        out[p] = side * (exp(at[p]) - 1) * (1 - tail if gain > 0 else tail)


@shared
def _add_premium(side: float, table: Array, to: Array, at: Array, paths: int, work: Array) -> None:
    moneyness, rate, growth = at[0], at[1], work[_GROWTH]
    worth, slope, rate_slope = work[_WORTH], work[_WORTH + 1], work[_WORTH + 2]
    first, per_knot = (to[0] + WIDEST_U) / SPACING, to[1] / SPACING
    level, lean, load = to[2], to[3], to[4]
    for p in range(paths):
        place = first + per_knot * moneyness[p]
        within = min(max(place, 0.0), KNOTS - 1.000001)
        w = min(max(level + lean * moneyness[p] + load * rate[p], -WIDEST_W), WIDEST_W)
        knot = np.uint64(within)
        share, premium, by_u, by_w = within - knot, 0.0, 0.0, 0.0
        for power in range(POWERS):
            low = table[POWERS - 1 - power, knot]
            rise = table[POWERS - 1 - power, knot + np.uint64(1)] - low
            by_w = by_w * w + premium
            premium, by_u = premium * w + low + share * rise, by_u * w + rise
        unit = growth[p] if side > 0 else 1.0
        by_u = by_u * per_knot if place == within else 0.0
        # The premium is not floored: its errors have no mean only as they are.
        slope[p] += unit * (by_u + by_w * lean + (premium if side > 0 else 0.0))
        rate_slope[p], worth[p] = unit * by_w * load, max(worth[p] + unit * premium, 0.0)


@kernel(block=512)
def _walk_option(
    lo: int,
    hi: int,
    work: Array,
    option: tuple[float, float, float],
    keys: Array,
    links: Array,
    terms: Array,
    tables: Array,
    maps: Array,
    legs: Array,
    other: Array,
    cash: Array,
    other_later: Array,
    cash_later: Array,
    value: Array,
    closed: Array,
    lifetime: Array,
    other_loads: Array,
    cash_loads: Array,
) -> None:
    span, paths, (size, side, jump) = slice(int(lo), int(hi)), int(hi - lo), option
    stop, here, branch = work[_AT_STOP:_AT_NODE], work[_AT_NODE:_ON_BRANCH], work[_ON_BRANCH:_WORTH]
    moneyness, rate, bond, alive, growth = stop[0], stop[1], stop[2], work[_ALIVE], work[_GROWTH]
    worth, slope, rate_slope = work[_WORTH], work[_WORTH + 1], work[_WORTH + 2]
    for p in range(paths):
        moneyness[p], rate[p], alive[p] = 0.0, 0.0, 1.0
    for row in range(links.shape[0]):
        link, term = links[row], terms[row]
        node, early, late = link[NODE], term[EARLY], term[LATE]
        _read(legs[0], other, cash, link[ANCHOR], span, here)
        keep, take, shift = term[KEEP], term[TAKE], term[SHIFT]
        for p in range(paths):
            moneyness[p] = keep * moneyness[p] + take * here[0, p] + shift
            rate[p], bond[p] = keep * rate[p] + take * here[1, p], here[2, p]
        if term[NOISE] > 0:
            noise, rate_noise, draw = term[NOISE], term[RATE_NOISE], np.uint64(link[DRAW])
            key = keys[link[ANCHOR]]
            k0, k1, k2, k3, mask = key[0], key[1], key[2], key[3], key[4]
            for p in range(paths):
                word, _, _, _ = philox((np.uint64(lo) + np.uint64(p)) & mask, draw, k2, k3, k0, k1)
                normal = normal_quantile(uniform(word))
                moneyness[p], rate[p] = moneyness[p] + noise * normal, rate[p] + rate_noise * normal
        if early + late == 0 and link[DECIDES] == 0:
            continue

        _european(side, term[DEVIATION], term[CERTAIN], stop, paths, work)
        floor = branch[0]
        for p in range(paths):
            floor[p] = worth[p]
        if link[TABLE] >= 0:
            _add_premium(side, tables[link[TABLE]], maps[link[TABLE]], stop, paths, work)
        if link[DECIDES]:
            asset, strike, load = term[GAIN], term[GAIN + 1], term[GAIN + 2]
            for p in range(paths):
                gain = asset * growth[p] + strike * exp(load * rate[p])
                alive[p] = 0.0 if gain > max(worth[p], floor[p]) + TIE else alive[p]
        if early + late == 0:
            continue

        before, after, years = value[node, BEFORE, span], value[node, AFTER, span], term[YEARS]
        ahead, is_open = lifetime[node, span], term[OPEN]
        for p in range(paths):
            bond[p] *= size * alive[p]
            before[p] += early * bond[p] * worth[p]
            after[p] += late * bond[p] * worth[p]
            ahead[p] += late * years * bond[p] * worth[p]
        other_load, bond_load = legs[0, node, _OTHER_LOAD], legs[0, node, _BOND_LOAD]
        by_other, by_its_state = other_loads[UNIT, node, span], other_loads[STATE, node, span]
        by_cash, by_state = cash_loads[UNIT, node, span], cash_loads[STATE, node, span]
        for p in range(paths):
            held = 0.5 * (early + late) * bond[p]
            in_other = held * is_open * slope[p]
            in_bond = held * worth[p] - in_other
            by_other[p] += in_other
            by_its_state[p] += other_load * in_other
            by_cash[p] += in_bond
            by_state[p] += bond_load * in_bond + held * rate_slope[p]
        if closed.shape[0] == 0:
            continue

        if link[ANCHOR] != node:
            _read(legs[0], other, cash, node, span, here)
        _read(legs[1], other_later, cash_later, node, span, branch)
        move, drift = term[MOVE], term[DRIFT] + jump * (is_open - term[MOVE])
        if term[DOUBT] > 0:  # A delivery goes on moving after the expiry.
            at_expiry = branch[1]  # No premium needs the short rate.
            for p in range(paths):
                whole = branch[0, p] - here[0, p]
                branch[0, p] = moneyness[p] + whole
                at_expiry[p] = moneyness[p] + jump + move * move * (whole - jump)
            _delivered(side, term[DOUBT], at_expiry, branch[0], paths, worth)
        else:
            for p in range(paths):
                branch[0, p] = moneyness[p] + move * (branch[0, p] - here[0, p]) + drift
                branch[1, p] += rate[p] - here[1, p]
            _european(side, term[LATER_DEVIATION], term[CERTAIN], branch, paths, work)
        if link[LATER_TABLE] >= 0:
            table = link[LATER_TABLE]
            _add_premium(side, tables[table], maps[table], branch, paths, work)
        before, after = closed[node, BEFORE, span], closed[node, AFTER, span]
        for p in range(paths):
            later = bond[p] * branch[2, p] / here[2, p] * worth[p]
            before[p] += early * later
            after[p] += late * later


def _legs(exchange: Exchange, other: Driver, cash: Driver, sums: Sums, days_on: float) -> Floats:
    """[node, column]: how the states give the moneyness, the short rate and the bond."""
    years = (exchange.delivery - days_on) / DAYS_PER_YEAR - sums.grid.times
    loads = -reach(other.mean_reversion, years) * (exchange.asset is None)
    bond_loads = -reach(cash.mean_reversion, years)
    variance = law(cash, sums.grid, days_on).state_variance
    other_level = -(loads**2) * law(other, sums.grid, days_on).state_variance / 2
    level = -(bond_loads**2) * variance / 2
    moneyness = exchange.moneyness + other_level - level
    return np.stack([loads, bond_loads, moneyness, level, -bond_loads * variance], axis=1)


def add_option(sums: Sums, exchange: Exchange, rule: "Rule | None") -> None:
    world, portfolio, market = sums.world, sums.world.portfolio, sums.world.market
    setting = portfolio.currency, portfolio.model, world.factors
    other = Driver.of(exchange.other_currency, *setting, exchange.asset)
    cash = Driver.of(exchange.currency, *setting)
    rows = market.row[other], market.row[cash]
    jump, plain = 0.0, market.after(sums.days_on)
    if sums.later is not plain:
        # A jump at default comes at once, so it counts in full however soon the option expires.
        scales = [float(sums.later[row, UNIT, 0, 0] / plain[row, UNIT, 0, 0]) for row in rows]
        jump = math.log((scales[0] + _TINY) / (scales[1] + _TINY))
    legs = np.stack([_legs(exchange, other, cash, sums, days) for days in (0, sums.days_on)])
    inputs = *stops_of(exchange, rule, portfolio, sums.grid, sums.days_on), legs
    world.backend.run(
        _walk_option,
        world.paths,
        (exchange.size, exchange.side, jump),
        world.draws.bridge_keys("exercise", exchange.name, world.grid.nodes),
        *(world.backend.xp.asarray(np.ascontiguousarray(array)) for array in inputs),
        *(states[row] for states in (market.states, sums.later) for row in rows),
        sums.value,
        sums.closed,
        sums.lifetime,
        sums.sensitivity(other),
        sums.sensitivity(cash),
        work=_SCRATCH,
    )
