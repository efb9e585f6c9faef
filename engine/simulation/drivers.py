"""Hull-White rates, lognormal FX and assets, simulated in the form that discounted prices need.

Discounted and converted to the book's currency, a bond due at T is worth, at time t,

    its value today x unit(t) x exp(-B(T - t) x(t) - B(T - t)² Var x(t) / 2)

where `unit` is a lognormal of mean one, and x is the currency's short-rate state, centred under the
weights `unit`. Variances are those of the discrete scheme itself, so every such price is an exact
martingale on the grid. Quanto drifts and the fit to the curve follow from that, and the paths do
not depend on today's quotes. An asset is priced in the same way, with a unit of its own.
"""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel
from engine.compute.maths import exp, wide
from engine.memory import KEPT_BRANCHES
from engine.model import Model
from engine.simulation.draws import Draws
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.steps import Steps
from engine.terms import DAYS_PER_YEAR
from engine.volatility import Volatility, reach

UNIT, STATE = 0, 1
_DECAY, _REACH, _STATE_SD, _UNIT_BY_RATE, _UNIT_BY_OTHERS, _HALF_VARIANCE, _CENTRE = range(7)
_USUAL_MARGIN_PERIOD = 14 / DAYS_PER_YEAR

Loadings = dict[str, Floats | float]
"""By factor: its volatility, at each of some times unless it is flat."""


@dataclass(frozen=True)
class Driver:
    """The two random numbers that price everything linear in one currency, or in one asset."""

    currency: str
    asset: str | None
    mean_reversion: float
    volatilities: tuple[tuple[str, Volatility], ...]
    """By factor: the rate first, then each FX or asset factor in the unit."""
    correlations: tuple[tuple[float, ...], ...]
    """Among those factors."""
    cuts: tuple[float, ...]
    """Where any volatility of the model changes. It has none if its own are all flat."""

    @classmethod
    def of(
        cls, currency: str, book: str, model: Model, factors: Factors, asset: str | None = None
    ) -> "Driver":
        given = [f"fx:{currency}"] * (currency != book) + [f"asset:{asset}"] * bool(asset)
        curves = factors.volatilities
        names = [f"rate:{currency}", *(name for name in given if any(curves[name].levels))]
        return cls(
            currency,
            asset,
            model.rates[currency].mean_reversion,
            tuple((name, curves[name]) for name in names),
            tuple(tuple(factors.correlation(a, b) for b in names) for a in names),
            factors.changes if any(curves[name].changes for name in names) else (),
        )

    def loadings(self, times: Floats) -> tuple[Loadings, Loadings]:
        """Of the log of the unit, and of the state, in the days that follow each time."""
        later = times + _USUAL_MARGIN_PERIOD
        rate, *others = ((name, curve.typical(times, later)) for name, curve in self.volatilities)
        return dict(others), dict([rate])


@dataclass(frozen=True)
class Level:
    """Stands for a driver where an asset's past level is paid: its state is that level.

    The level is kept as the ratio of the asset's unit to its currency's.
    """

    asset: Driver
    cash: Driver

    def loadings(self, times: Floats) -> tuple[Loadings, Loadings]:
        return self.cash.loadings(times)[0], {}


Source = Driver | Level


@dataclass(frozen=True)
class Law:
    """A driver's moments at each node, and the step that leads there."""

    state_variance: Floats
    covariance: Floats
    unit_variance: Floats
    step: Floats


def _periods(grid: Grid, days_on: float) -> tuple[Floats, Floats]:
    """The step that leads to each node, or the branch that leaves it."""
    if days_on:
        return grid.times, grid.times + days_on / DAYS_PER_YEAR
    return np.append(0.0, grid.times[:-1]), grid.times


def _steps(driver: Driver, start: Floats, end: Floats) -> Steps:
    curves, matrix = [curve for _, curve in driver.volatilities], np.array(driver.correlations)
    return Steps(start, end, driver.cuts, driver.mean_reversion, curves, matrix)


def _moves(driver: Driver, start: Floats, end: Floats) -> Floats:
    """[term, period]: what `_stepped` reads."""
    rate, steps = driver.mean_reversion, _steps(driver, start, end)
    # A currency's unit is discounted at the short rate; an asset earns that rate back.
    discounted = driver.asset is None
    decay, span = np.exp(-rate * (end - start)), reach(rate, end - start) * discounted
    by_rate = -steps.integral_sd * discounted
    return np.stack([decay, span, steps.state_sd, by_rate, steps.others_sd, steps.correlation])


def _stepped(moves: Floats, before: tuple[Floats, Floats, Floats]) -> Law:
    decay, span, state_sd, by_rate, by_others, rho = moves
    xx, xy, yy = before
    state = decay**2 * xx + state_sd**2
    cross = decay * (xy - span * xx) + state_sd * (by_rate + rho * by_others)
    unit = (
        yy
        - 2 * span * xy
        + span**2 * xx
        + by_rate**2
        + by_others**2
        + 2 * rho * by_rate * by_others
    )
    step = np.stack([decay, span, state_sd, by_rate, by_others, unit / 2, cross], axis=-1)
    return Law(state, cross, unit, step)


@lru_cache(maxsize=4096)
def law(driver: Driver, grid: Grid, days_on: float = 0) -> Law:
    """At each node, or on the branch that leaves each node for a margin period."""
    moves = _moves(driver, *_periods(grid, days_on))
    if days_on:
        base = law(driver, grid)
        return _stepped(moves, (base.state_variance, base.covariance, base.unit_variance))
    moments, steps = np.zeros((3, grid.nodes + 1)), []
    for node in range(grid.nodes):
        xx, xy, yy = moments[:, node]
        now = _stepped(moves[:, node], (xx, xy, yy))
        moments[:, node + 1] = now.state_variance, now.covariance, now.unit_variance
        steps.append(now.step)
    return Law(moments[0, 1:], moments[1, 1:], moments[2, 1:], np.array(steps))


@kernel()
def _walk(
    lo: int, hi: int, steps: Array, by_rate: Array, by_others: Array, raw: Array, out: Array
) -> None:
    state, level = raw[0], raw[1]
    for p in range(lo, hi):
        state[p], level[p], out[UNIT, 0, p], out[STATE, 0, p] = 0.0, 0.0, 1.0, 0.0
    for node in range(1, steps.shape[0]):
        decay, span, state_sd = steps[node, _DECAY], steps[node, _REACH], steps[node, _STATE_SD]
        rate_sd, other_sd = steps[node, _UNIT_BY_RATE], steps[node, _UNIT_BY_OTHERS]
        half_variance, centre = steps[node, _HALF_VARIANCE], steps[node, _CENTRE]
        rate, other = by_rate[node - 1], by_others[node - 1]
        units, states = out[UNIT, node], out[STATE, node]
        for p in range(lo, hi):
            y = level[p] - span * state[p] + rate_sd * rate[p] + other_sd * other[p]
            x = decay * state[p] + state_sd * rate[p]
            level[p], state[p], units[p], states[p] = y, x, exp(y - half_variance), x - centre


@kernel()
def _branch(
    lo: int,
    hi: int,
    base_steps: Array,
    steps: Array,
    by_rate: Array,
    by_others: Array,
    base: Array,
    out: Array,
) -> None:
    for node in range(steps.shape[0]):
        decay, span, state_sd = steps[node, _DECAY], steps[node, _REACH], steps[node, _STATE_SD]
        rate_sd, other_sd = steps[node, _UNIT_BY_RATE], steps[node, _UNIT_BY_OTHERS]
        drift = base_steps[node, _HALF_VARIANCE] - steps[node, _HALF_VARIANCE]
        base_centre, centre = base_steps[node, _CENTRE], steps[node, _CENTRE]
        rate, other = by_rate[node], by_others[node]
        for p in range(lo, hi):
            x = base[STATE, node, p] + base_centre
            growth = exp(drift - span * x + rate_sd * rate[p] + other_sd * other[p])
            out[UNIT, node, p] = wide(base[UNIT, node, p]) * growth
            out[STATE, node, p] = decay * x + state_sd * rate[p] - centre


class MarketPaths:
    """[source, UNIT or STATE, node, path], in single precision: reading them is the main cost."""

    def __init__(self, draws: Draws, grid: Grid, factors: Factors, sources: Iterable[Source]):
        self.draws, self.grid, self.factors = draws, grid, factors
        self.row = {source: row for row, source in enumerate(sources)}
        backend, xp = draws.backend, draws.backend.xp
        self.states = xp.empty((len(self.row), 2, grid.nodes, draws.paths), np.float32)
        self._branches: dict[float, Array] = {}
        self._branching = threading.Lock()
        for driver, row in self._drivers():
            normals = self._normals(driver, 0, lambda name: draws.brownian(name, grid))
            steps, raw = xp.asarray(law(driver, grid).step), xp.empty((2, draws.paths))
            backend.run(_walk, draws.paths, steps, *normals, raw, self.states[row])
        self._fill_levels(self.states)

    def after(self, days: float) -> Array:
        """The states a margin period after each node, on a branch off the path."""
        if days == 0:
            return self.states
        with self._branching:
            return self._branch(days)

    def redrawn(self, draws: Draws, grid: Grid, sources: Sequence[Source]) -> "MarketPaths":
        """The same paths of some sources on a shorter grid, with branches from other draws."""
        part = MarketPaths(draws, grid, self.factors, ())
        part.row = {source: row for row, source in enumerate(sources)}
        rows = [self.states[self.row[source], :, : grid.nodes] for source in sources]
        part.states = draws.backend.xp.stack(rows)
        return part

    def _branch(self, days: float) -> Array:
        if (out := self._branches.get(days)) is None:
            self._branches = dict(list(self._branches.items())[1 - KEPT_BRANCHES :])
            draws, grid, xp = self.draws, self.grid, self.draws.backend.xp
            out = xp.empty_like(self.states)
            for driver, row in self._drivers():
                normals = self._normals(
                    driver, days, lambda name: draws.normals("gap", name, grid.nodes)
                )
                steps = (xp.asarray(law(driver, grid, lag).step) for lag in (0, days))
                draws.backend.run(
                    _branch, draws.paths, *steps, *normals, self.states[row], out[row]
                )
            self._fill_levels(out)
            self._branches[days] = out
        return out

    def _drivers(self) -> list[tuple[Driver, int]]:
        return [(source, row) for source, row in self.row.items() if isinstance(source, Driver)]

    def _fill_levels(self, states: Array) -> None:
        for source, row in self.row.items():
            if isinstance(source, Level):
                states[row, UNIT] = states[self.row[source.cash], UNIT]
                states[row, STATE] = states[self.row[source.asset], UNIT] / states[row, UNIT]

    def _normals(
        self, driver: Driver, days_on: float, independent: Callable[[str], Array]
    ) -> tuple[Array, Array]:
        """[period, path]: the rate's, and that of the unit's other factors together."""
        names, mixed = [name for name, _ in driver.volatilities], self.factors.mixed
        # No step leads to the first node.
        start, end = (times[0 if days_on else 1 :] for times in _periods(self.grid, days_on))
        mixes = _steps(driver, start, end).mixes()
        if not (driver.cuts and len(start)):
            rate = mixed({names[0]: 1.0}, independent)
            sizes = (float(mix.whole[0]) if len(start) else 0.0 for mix in mixes[1:])
            weights = dict(zip(names[1:], sizes, strict=True))
            return rate, mixed(weights, independent) if weights else rate

        def further(name: str) -> Array:
            steps = mixes[0].steps or [0]
            if days_on:
                return self.draws.normals("gap pieces", name, len(steps))
            return self.draws.along_steps("step pieces", name, steps)

        rate, *others = (
            mix.of(mixed({name: 1.0}, independent), mixed({name: 1.0}, further), self.draws.backend)
            for name, mix in zip(names, mixes, strict=True)
        )
        return rate, sum(others[1:], others[0]) if others else rate
