"""Claims summed into one polynomial of the state for each cell of the grid.

The polynomial is the claims' Hermite series, cut where the rest is under a millionth in root mean
square. The cut keeps the mean, so values stay exact martingales. A claim counts in a cell by the
share of the cell for which it is outstanding.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.compute.backend import cpu
from engine.compute.kernel import kernel, shared, shared_sums
from engine.errors import Problem, Refusal
from engine.exposure.claims import AMOUNT, BEGIN, DUE, END, PAID, RESET_LOAD, SHIFT, TILT, Claims
from engine.model import reach
from engine.simulation.drivers import Driver, Level, Source, law
from engine.simulation.grid import AFTER, BEFORE, Grid
from engine.terms import DAYS_PER_YEAR

FORWARD, SLOPE = 2, 3
"""Views beside BEFORE and AFTER: the value summed over its life to come, and its derivative."""

_TERMS = np.arange(4, 68, 4)
_WIDEST = np.array([(1e-6 * math.sqrt(math.factorial(n))) ** (1 / n) for n in _TERMS])
"""The largest standard deviation of a log price that each number of terms can follow."""
_NO_REVERSION = 1e-7
_QUEUE = 512


@dataclass(frozen=True)
class Table:
    source: Source
    terms: Ints
    """[node]: a multiple of four; zero once nothing is left."""
    coefficients: Floats
    """[group, node, view, power]"""
    lags: Floats
    """[group, node, side, lag]: weights on the state at this node and at earlier ones."""

    def times(self, scale: float) -> "Table":
        return Table(self.source, self.terms, scale * self.coefficients, scale * self.lags)


@shared
def _share(time: float, start: float, inverse_length: float) -> float:
    return min(max((time - start) * inverse_length, 0.0), 1.0)


@shared
def _to_monomials(sums: Array, terms: int, variance: float) -> None:
    """From power sums of c to the coefficients of the Hermite series, in place."""
    factorial = 1.0
    for power in range(terms):
        total, weight = 0.0, 1.0
        for k in range((terms - power + 1) // 2):
            total += weight * sums[power + 2 * k]
            weight *= -0.5 * variance / (k + 1)
        sums[power] = total / factorial
        factorial *= power + 1


@shared
def _add_integral(
    cells: Array, node: int, since: int, begin: float, until: float, load: float, lag: Array
) -> None:
    """The state's integral over a time, as weights on the nodes between which it is bridged."""
    for step in range(since, node):
        early, late = cells[step, 1], cells[step + 1, 1]
        low, high = max(begin, early), min(until, late)
        if high > low:
            share = (0.5 * (low + high) - early) / (late - early)
            lag[node - step - 1] += load * (high - low) * share
            lag[node - step] += load * (high - low) * (1.0 - share)


@shared_sums
def _add_powers(queue: Array, queued: int, terms: int, sums: Array) -> None:
    """Claims wait in a queue, so that their powers are summed many at a time."""
    exponent, term, before, after, forward = queue[0], queue[1], queue[2], queue[3], queue[4]
    for power in range(0, terms, 2):
        b0 = a0 = f0 = b1 = a1 = f1 = 0.0
        for k in range(queued):
            even, odd = term[k], term[k] * exponent[k]
            b0, a0, f0 = b0 + before[k] * even, a0 + after[k] * even, f0 + forward[k] * even
            b1, a1, f1 = b1 + before[k] * odd, a1 + after[k] * odd, f1 + forward[k] * odd
            term[k] = odd * exponent[k]
        for view, (even, odd) in enumerate(((b0, b1), (a0, a1), (f0, f1))):
            sums[view, power] += even
            sums[view, power + 1] += odd


@kernel(block=_QUEUE)
def _tabulate(
    lo: int,
    hi: int,
    work: Array,
    reversion: float,
    cells: Array,
    terms: Array,
    starts: Array,
    rows: Array,
    decays: Array,
    resets: Array,
    out: Array,
    lags: Array,
) -> None:
    """Runs on the host only. A block is one node, and its scratch is the queue."""
    node, inverse = int(lo) // _QUEUE, 1 / max(reversion, _NO_REVERSION)
    first, middle, last = cells[node, 0], cells[node, 1], cells[node, 2]
    now, variance, count = cells[node, 3], cells[node, 4], terms[node]
    per_before, per_after = 1 / max(middle - first, 1e-12), 1 / max(last - middle, 1e-12)
    growth = math.exp(reversion * now)
    for group in range(out.shape[0]):
        sums, lag, queued = out[group, node], lags[group, node], 0
        for k in range(starts[group], starts[group + 1]):
            begin, end = rows[k, BEGIN], rows[k, END]
            if end <= first or begin >= last:
                continue
            before = after = 1.0
            if end < last or begin > first:
                before = _share(end, first, per_before) - _share(begin, first, per_before)
                after = _share(end, middle, per_after) - _share(begin, middle, per_after)
            span = rows[k, DUE] - now
            if reversion > _NO_REVERSION:
                span = (1.0 - decays[k] * growth) * inverse
            exponent, load = rows[k, SHIFT] + rows[k, TILT] * span, rows[k, RESET_LOAD]
            if load != 0.0 and rows[k, DUE] == begin:
                # It has grown along the path up to this node, and is a bond that is due there.
                until, since = min(max(middle, begin), end), int(resets[k])
                exponent = until - begin + math.expm1((now - until) / inverse) * inverse
                for side, weight in enumerate((before, after)):
                    _add_integral(cells, node, since, begin, until, load * weight, lag[side])
                load = 0.0
            work[0, queued], work[1, queued] = exponent, rows[k, AMOUNT]
            work[2, queued], work[3, queued] = before, after
            work[4, queued] = after * (rows[k, PAID] - middle)
            queued += 1
            if queued == _QUEUE:
                _add_powers(work, queued, count, sums)
                queued = 0
            if load != 0.0:
                # The state at the reset is bridged between its nodes, or is this node's if later.
                back = max(node - resets[k], 0.0)
                near, share = int(back), back - int(back)
                for side, weight in enumerate((before, after)):
                    lag[side, near] += load * weight * (1.0 - share)
                    lag[side, near + 1] += load * weight * share
        if queued:
            _add_powers(work, queued, count, sums)
        for view in range(3):
            _to_monomials(sums[view], count, variance)


@lru_cache(maxsize=1024)
def _lag_shifts(source: Source, grid: Grid, days_on: float, lags: int) -> Floats:
    """[node, lag]: what keeps the mean of an earlier node's state under the unit of this one."""
    earlier = np.maximum(np.arange(grid.nodes)[:, None] - np.arange(lags), 0)
    years = grid.times[:, None] + days_on / DAYS_PER_YEAR - grid.times[earlier]
    if isinstance(source, Level):
        moment = law(source.asset, grid).covariance - law(source.cash, grid).covariance
    else:
        moment = law(source, grid).state_variance
    shifts: Floats = reach(_driver(source).mean_reversion, years) * moment[earlier]
    return shifts


def _driver(source: Source) -> Driver:
    return source.cash if isinstance(source, Level) else source


def _terms_needed(claims: Claims, now: Floats, variance: Floats) -> Ints:
    rows, driver = claims.rows, _driver(claims.source)
    span = np.abs(reach(driver.mean_reversion, np.maximum(rows[:, DUE].max() - now, 0)))
    widest = (span + np.abs(rows[:, SHIFT]).max() + 0.5) * np.sqrt(variance)
    if widest.max() > _WIDEST[-1]:
        raise Refusal(
            Problem(
                field=f"rates.{driver.currency}.volatility",
                cause=f"With this volatility the log price of a long {driver.currency} bond has a "
                f"standard deviation of {widest.max():.1f}, which no simulation can average.",
                remedy="Hull-White volatility is absolute (0.01 is 100 bp a year): correct it, or "
                "raise the mean_reversion.",
            )
        )
    terms: Ints = _TERMS[np.searchsorted(_WIDEST, widest)]
    return terms


def tabulate(claims: Claims, grid: Grid, days_on: float = 0, groups: int = 1) -> Table:
    """The value at each node, or that of the same flows a margin period later, still unpaid."""
    return _table(claims, grid, grid.edges, days_on, groups)


def tabulate_unpaid(claims: Claims, grid: Grid, days_on: float) -> Table:
    """The value of all the claims at every node, as if nothing were paid or reset."""
    return _table(claims, grid, np.full_like(grid.edges, -1.0), days_on, 1)


def _table(claims: Claims, grid: Grid, edges: Floats, days_on: float, groups: int) -> Table:
    driver, rows, starts = _driver(claims.source), claims.rows, np.array([0, len(claims.rows)])
    if groups > 1:
        rows = rows[np.argsort(claims.deal, kind="stable")]
        starts = np.append(0, np.cumsum(np.bincount(claims.deal, minlength=groups)))
    now, variance = grid.times + days_on / DAYS_PER_YEAR, law(driver, grid, days_on).state_variance
    terms = _terms_needed(claims, now, variance) * (edges[:, 0] < rows[:, END].max())
    nodes = np.arange(grid.nodes)
    resets = np.interp(rows[:, BEGIN], grid.times, nodes)
    reaches = np.interp(rows[:, END], grid.times, nodes) - resets
    lag_count = int(reaches[rows[:, RESET_LOAD] != 0].max(initial=0)) + 3

    coefficients = np.zeros((groups, grid.nodes, 4, max(terms.max(), 4)))
    lags = np.zeros((groups, grid.nodes, 2, lag_count))
    cells = np.column_stack([edges, now, variance])
    decays = np.exp(-driver.mean_reversion * rows[:, DUE])
    inputs = (driver.mean_reversion, cells, terms, starts, rows, decays, resets)
    cpu().run(_tabulate, _QUEUE * grid.nodes, *inputs, coefficients, lags, work=5)

    shifts = _lag_shifts(claims.source, grid, days_on, lag_count)[:, None]
    if isinstance(claims.source, Level):
        # Another claim pays the expected level; this one adds the surprise.
        coefficients[:, :, :2, 0] -= lags.sum(axis=3)
        return Table(claims.source, np.minimum(terms, 4), coefficients, lags * np.exp(shifts))
    # The series took each reset at the current state; the lags put the state at the reset instead.
    coefficients[:, :, :2, 0] += (lags * shifts).sum(axis=3)
    coefficients[:, :, :2, 1] -= lags.sum(axis=3)
    mean = (coefficients[:, :, BEFORE, 1:] + coefficients[:, :, AFTER, 1:]) / 2
    coefficients[:, :, SLOPE, :-1] = mean * np.arange(1, coefficients.shape[3])
    return Table(driver, terms, coefficients, lags)
