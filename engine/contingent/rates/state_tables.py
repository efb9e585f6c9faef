"""Values as tables over a currency's standardised state. These kernels run on the host only."""

import math

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.compute.backend import cpu
from engine.compute.kernel import kernel, shared
from engine.compute.maths import exp, polynomial
from engine.contingent.rates.decisions import FAR, Decisions
from engine.model import reach
from engine.simulation.grid import AFTER, BEFORE

POINTS, EDGE = 193, 6.6
STEP = 2 * EDGE / (POINTS - 1)
STATES = np.linspace(-EDGE, EDGE, POINTS)
LIFETIME = 2
"""A view beside BEFORE and AFTER."""

# Abramowitz and Stegun, 26.2.17: the normal tail over the density. The tail's error is 7.5e-8.
_MILLS, _MILLS_SCALE = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153), 0.2316419
_DENSITY = 1 / math.sqrt(2 * math.pi)
_NEGLIGIBLE = 6.0


@shared
def _density_and_tail(z: float) -> tuple[float, float]:
    """Of a z that is not negative."""
    z = min(z, 10.0)
    density, t = _DENSITY * exp(-0.5 * z * z), 1.0 / (1.0 + _MILLS_SCALE * z)
    return density, density * t * polynomial(_MILLS, t)


@kernel(block=1)
def _sum_bonds(
    lo: int,
    hi: int,
    reversion: float,
    starts: Array,
    spans: Array,
    jobs: Array,
    bonds: Array,
    out: Array,
) -> None:
    for table in range(int(lo), int(hi)):
        before, after, lifetime = out[table, BEFORE], out[table, AFTER], out[table, LIFETIME]
        for job in range(starts[table], starts[table + 1]):
            now, deviation, rho, node = jobs[job, 0], jobs[job, 1], jobs[job, 2], jobs[job, 3]
            cell, sign, side, boundary = jobs[job, 4], jobs[job, 5], jobs[job, 6], jobs[job, 7]
            scale = side / math.sqrt(max(1.0 - rho * rho, 1e-12))
            for k in range(spans[job, 0], spans[job, 1]):
                amount, span = sign * bonds[k, 0], bonds[k, 1] - now
                if reversion > 0.0:
                    span = -math.expm1(-reversion * span) / reversion
                s, offset = span * deviation, bonds[k, 4] + boundary
                kept = amount * min(max((bonds[k, 2] - node) / cell, 0.0), 1.0)
                timed = sign * bonds[k, 3] - amount * node
                for point in range(POINTS):
                    u = point * STEP - EDGE
                    z = scale * (rho * (u + s) - offset)
                    tail = _density_and_tail(abs(z))[1]
                    worth = exp(-s * u - 0.5 * s * s) * (1.0 - tail if z > 0.0 else tail)
                    before[point] += amount * worth
                    after[point] += kept * worth
                    lifetime[point] += timed * worth


class Dates:
    """When values are wanted, one time for each of some decisions."""

    def __init__(self, chosen: Ints, now: Floats, variance: Floats) -> None:
        self.chosen, self.now, self.variance = chosen, now, variance

    def only(self, rows: Array, chosen: Ints | None = None) -> "Dates":
        return Dates(
            self.chosen[rows] if chosen is None else chosen, self.now[rows], self.variance[rows]
        )


def european_tables(
    decisions: Decisions, dates: Dates, boundary: Floats, cells: Floats, tables: Ints
) -> Floats:
    """[table, view, point]: the bank's value of exercise beyond a boundary, summed into tables.

    `cells` holds the start and the length of each date's AFTER cell. At a date beyond the decision
    this is the mean given the state at that date, so that it stays a martingale.
    """
    chosen = dates.chosen
    rho = decisions.correlation(chosen, dates.now, dates.variance)
    rule = decisions.sign[chosen], decisions.side[chosen], boundary[chosen]
    jobs = np.column_stack([dates.now, np.sqrt(dates.variance), rho, cells, *rule])
    return _summed(decisions, chosen, jobs, tables)


def payoff_tables(decisions: Decisions, dates: Dates) -> Floats:
    """[date, point]: the holder's value of the bonds themselves."""
    jobs = np.zeros((len(dates.now), 8))
    jobs[:, 0], jobs[:, 1], jobs[:, 4:7], jobs[:, 7] = dates.now, np.sqrt(dates.variance), 1, -FAR
    return _summed(decisions, dates.chosen, jobs, np.arange(len(jobs)))[:, BEFORE]


def _summed(decisions: Decisions, chosen: Ints, jobs: Floats, tables: Ints) -> Floats:
    order, count = np.argsort(tables, kind="stable"), int(tables.max(initial=-1)) + 1
    starts = np.searchsorted(tables[order], np.arange(count + 1))
    spans = np.column_stack([decisions.starts[chosen], decisions.starts[chosen + 1]])[order]
    bonds = np.column_stack([*decisions.bonds[1:], decisions.spreads])
    out = np.zeros((count, 3, POINTS))
    cpu().run(_sum_bonds, count, decisions.reversion, starts, spans, jobs[order], bonds, out)
    return out


@kernel(block=1, sums=True)
def _roll_back(
    lo: int, hi: int, chosen: Array, jobs: Array, worth: Array, bends: Array, out: Array
) -> None:
    """The exact mean of the line through a table's points: itself, and an option at each bend."""
    for job in range(int(lo), int(hi)):
        later, bend, s, rho = worth[chosen[job]], bends[chosen[job]], jobs[job, 0], jobs[job, 1]
        # In steps of the table. Joining its points has already added a variance of a sixth.
        width = math.sqrt(max((1.0 - rho * rho) / (STEP * STEP) - 1.0 / 6.0, 1e-12))
        for point in range(POINTS):
            u = point * STEP - EDGE
            centre = (rho * (u + s) + EDGE) / STEP
            left = min(max(int(centre), 0), POINTS - 2)
            first = min(max(int(centre - _NEGLIGIBLE * width), 0), POINTS)
            near = bend[first : max(int(centre + _NEGLIGIBLE * width) + 1, first)]
            total, offset, per_width = 0.0, first - centre, 1.0 / width
            for k in range(near.shape[0]):
                z = abs(k + offset) * per_width
                density, tail = _density_and_tail(z)
                total += near[k] * (density - z * tail)
            line = later[left] + (centre - left) * (later[left + 1] - later[left])
            out[job, point] = (line + width * total) * exp(-s * u - 0.5 * s * s)


def rolled_back(decisions: Decisions, dates: Dates, worth: Floats) -> Floats:
    """[date, point]: the value, at dates not after their decisions, of worth[decision, point]."""
    used, rows = np.unique(dates.chosen, return_inverse=True)
    later, bends = worth[used], np.zeros((len(used), POINTS))
    bends[:, 1:-1] = np.diff(later, 2)
    span = reach(decisions.reversion, decisions.time[dates.chosen] - dates.now)
    rho = decisions.correlation(dates.chosen, dates.now, dates.variance)
    jobs, out = (
        np.column_stack([span * np.sqrt(dates.variance), rho]),
        np.empty((len(rows), POINTS)),
    )
    cpu().run(_roll_back, len(rows), rows, jobs, later, bends, out)
    return out
