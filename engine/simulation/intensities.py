"""Default intensities along the paths, and the defaults that they cause."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel, shared
from engine.compute.maths import exp
from engine.model import Cir, reach
from engine.shocks import Shock
from engine.simulation.credit_factors import CreditFactors
from engine.simulation.draws import Draws
from engine.simulation.grid import Grid

# Andersen's scheme leaves its squared normal for an exponential above this variance ratio.
_SWITCH = 1.5


@dataclass(frozen=True)
class Intensity:
    """Over a cell it integrates to `fixed` + the cell's length x `moving` at the cell's node."""

    fixed: Floats
    """[node, side]"""
    moving: Array
    """[node, path], centred on zero; a single row of zeros when nothing moves."""

    @property
    def moves(self) -> bool:
        return bool(self.moving.shape[0] > 1)

    def on(self, grid: Grid) -> "Intensity":
        """The same on a shorter grid."""
        return Intensity(self.fixed[: grid.nodes], self.moving[: grid.nodes])

    def cells(self, grid: Grid) -> Floats:
        """[node, side, 2]: the table that `integral` reads."""
        return np.stack([self.fixed[: grid.nodes], grid.lengths], axis=-1)


@shared
def row_at(rows: Array, node: int) -> int:
    """A node's row, in an array that has a single row when it is the same at all nodes."""
    return node if rows.shape[0] > 1 else 0


@shared
def integral(fixed: float, length: float, moving: float) -> float:
    return max(fixed + length * moving, 0.0)


def total_intensity(parts: Sequence[Intensity]) -> Intensity:
    moving = [part.moving for part in parts if part.moves] or [parts[0].moving]
    fixed = np.sum([part.fixed for part in parts], axis=0)
    return Intensity(fixed, sum(moving[1:], start=moving[0]))


def cir_reach(cir: Cir, years: Floats) -> Floats:
    """How far the log of survival falls for a unit rise in a CIR intensity."""
    root = math.sqrt(cir.mean_reversion**2 + 2 * cir.volatility**2)
    grown = -np.expm1(-root * years)
    excess = 2 * cir.volatility**2 / (root + cir.mean_reversion)
    span: Floats = 2 * grown / (2 * root - excess * grown)
    return span


def cir_survival_log(cir: Cir, mean: float, years: Floats) -> Floats:
    """Minus the log of survival under a CIR intensity that starts at its long-run mean."""
    speed, volatility = cir.mean_reversion, cir.volatility
    root = math.sqrt(speed**2 + 2 * volatility**2)
    excess = 2 * volatility**2 / (root + speed)  # root - speed, without the cancellation.
    grown = -np.expm1(-root * years)
    level = excess * years / 2 + np.log1p(-excess * grown / (2 * root))
    result: Floats = mean * (cir_reach(cir, years) + 2 * speed / volatility**2 * level)
    return result


@kernel()
def _walk(lo: int, hi: int, mean: float, steps: Array, normals: Array, out: Array) -> None:
    for p in range(lo, hi):
        out[0, p] = 0.0
    for step in range(steps.shape[0]):
        decay, by_level, floor = steps[step, 0], steps[step, 1], steps[step, 2]
        now, after, z = out[step], out[step + 1], normals[step]
        for p in range(lo, hi):
            expected = mean + decay * now[p]
            variance = floor + by_level * (mean + now[p])
            inverse = max(2.0 * expected * expected / variance, 1.0)
            square = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
            root = math.sqrt(square) + z[p]
            after[p] = expected * root * root / (1.0 + square) - mean
        if floor > _SWITCH * (mean * (1.0 - decay)) ** 2:
            for p in range(lo, hi):
                expected = mean + decay * now[p]
                ratio = (floor + by_level * (mean + now[p])) / (expected * expected)
                if ratio > _SWITCH:
                    positive = 2.0 / (ratio + 1.0)
                    tail = max(0.5 * math.erfc(z[p] * 0.7071067811865476), 1e-300)
                    after[p] = expected / positive * max(math.log(positive / tail), 0.0) - mean


def is_random(shock: Shock) -> bool:
    """A CIR part with no volatility does not move, and nor does one whose mean is zero."""
    return bool(shock.cir and shock.cir.volatility >= 1e-6 and shock.hazard.rates.min() >= 1e-12)


def simulate_intensity(shock: Shock, factors: CreditFactors, grid: Grid) -> Intensity:
    """A CIR part has the curve's lowest hazard as its mean, so its shift is never negative."""
    draws, xp, cir = factors.draws, factors.draws.backend.xp, shock.cir
    total, mean = shock.hazard.integral(grid.edges), float(shock.hazard.rates.min())
    if cir is None or not is_random(shock):
        return Intensity(np.diff(total, axis=1), xp.zeros((1, draws.paths)))
    years = np.diff(grid.times)
    decay, span = np.exp(-cir.mean_reversion * years), reach(cir.mean_reversion, years)
    by_level = cir.volatility**2 * decay * span
    floor = mean * cir.volatility**2 * cir.mean_reversion * span**2 / 2
    moving = xp.empty((grid.nodes, draws.paths))
    steps = xp.asarray(np.stack([decay, by_level, floor], axis=1))
    draws.backend.run(_walk, draws.paths, mean, steps, factors.steps(shock, grid), moving)
    total += mean * grid.edges - cir_survival_log(cir, mean, grid.edges)
    return Intensity(np.diff(total, axis=1), moving)


@kernel()
def _first_passage(lo: int, hi: int, cells: Array, moving: Array, left: Array, out: Array) -> None:
    for node in range(cells.shape[0]):
        row = moving[row_at(moving, node)]
        for side in range(2):
            fixed, length = cells[node, side, 0], cells[node, side, 1]
            for draw in range(left.shape[0]):
                threshold, passed = left[draw], out[draw]
                for p in range(lo, hi):
                    threshold[p] -= integral(fixed, length, row[p])
                    passed[p] += 1 if threshold[p] > 0.0 else 0


def default_cells(
    shock: Shock, intensity: Intensity, draws: Draws, grid: Grid, count: int
) -> Array:
    """[draw, path]: 2 x node + side of the cell in which a shock fires; past the grid if never."""
    xp = draws.backend.xp
    fired: Array = None
    for first, thresholds in draws.lives(shock.key, count):
        cells, out = intensity.cells(grid), xp.zeros((count, draws.paths), np.int32)
        cells.reshape(-1, 2)[:first] = 0.0
        inputs = xp.asarray(cells), intensity.moving, thresholds
        draws.backend.run(_first_passage, draws.paths, *inputs, out)
        fired = xp.where(fired < first, fired, out) if first else out
    return fired


@kernel()
def _fill_odds(lo: int, hi: int, cells: Array, moving: Array, out: Array) -> None:
    for node in range(cells.shape[0]):
        row = moving[row_at(moving, node)]
        for side in range(2):
            fixed, length, odds = cells[node, side, 0], cells[node, side, 1], out[node, side]
            for p in range(lo, hi):
                odds[p] = 1.0 - exp(-integral(fixed, length, row[p]))


def default_odds(intensity: Intensity, draws: Draws, grid: Grid) -> Array:
    """[node, side, path]: the chance of a default in each cell, given survival up to it."""
    xp = draws.backend.xp
    out = xp.empty((grid.nodes, 2, draws.paths))
    cells = xp.asarray(intensity.cells(grid))
    draws.backend.run(_fill_odds, draws.paths, cells, intensity.moving, out)
    return out


def hazard_within_a_year(shock: Shock, grid: Grid, until: float) -> Floats:
    """[node, 3]: the expected hazard is [0] + [1] x the moving part; [2] is the years it covers."""
    years = np.clip(until - grid.times, 0, 1)
    fixed = shock.hazard.integral(grid.times + years) - shock.hazard.integral(grid.times)
    return np.column_stack(
        [fixed, reach(shock.cir.mean_reversion if shock.cir else 0, years), years]
    )
