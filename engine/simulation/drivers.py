"""Hull-White rates and lognormal FX, simulated in the form that discounted prices need.

Discounted and converted to the book's currency, a bond due at T is worth, at time t,

    its value today x unit(t) x exp(-B(T - t) x(t) - B(T - t)² Var x(t) / 2)

where `unit` is a lognormal of mean one, and x is the currency's short-rate state, centred under the
weights `unit`. Variances are those of the discrete scheme itself, so every such price is an exact
martingale on the grid. Quanto drifts and the fit to the curve follow from that, and the paths do
not depend on today's quotes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel
from engine.compute.maths import exp
from engine.model import Model
from engine.simulation.draws import Draws
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR

UNIT, STATE = 0, 1
_DECAY, _REACH, _STATE_SD, _UNIT_BY_RATE, _UNIT_BY_FX, _HALF_VARIANCE, _CENTRE = range(7)


def reach(mean_reversion: float, years: Floats) -> Floats:
    """Hull-White's B: how far a bond's log price falls for a unit rise in the state."""
    return -np.expm1(-mean_reversion * years) / mean_reversion if mean_reversion else years


@dataclass(frozen=True)
class Driver:
    """The two random numbers that price everything linear in one currency."""

    currency: str
    mean_reversion: float
    rate_volatility: float
    fx_volatility: float
    rate_fx_correlation: float

    @classmethod
    def of(cls, currency: str, book_currency: str, model: Model, factors: Factors) -> "Driver":
        rates = model.rates[currency]
        return cls(
            currency,
            rates.mean_reversion,
            rates.volatility,
            0.0 if currency == book_currency else model.fx[currency].volatility,
            factors.correlation(f"rate:{currency}", f"fx:{currency}"),
        )

    def loadings(self) -> tuple[dict[str, float], dict[str, float]]:
        """The volatility by factor of the log of the unit, and of the state."""
        return (
            {f"fx:{self.currency}": self.fx_volatility},
            {f"rate:{self.currency}": self.rate_volatility},
        )


@dataclass(frozen=True)
class Law:
    """A driver's moments at each node, and the step that leads there."""

    state_variance: Floats
    covariance: Floats
    unit_variance: Floats
    step: Floats


def _stepped(driver: Driver, years: Floats, before: tuple[Floats, Floats, Floats]) -> Law:
    rate = driver.mean_reversion
    decay, span = np.exp(-rate * years), reach(rate, years)
    root = np.sqrt(reach(2 * rate, years))
    state_sd = driver.rate_volatility * root
    # One normal moves both the state and its integral, with their exact covariance.
    by_rate = -driver.rate_volatility * span**2 / (2 * np.maximum(root, 1e-12))
    by_fx, rho = driver.fx_volatility * np.sqrt(years), driver.rate_fx_correlation
    xx, xy, yy = before
    state = decay**2 * xx + state_sd**2
    cross = decay * (xy - span * xx) + state_sd * (by_rate + rho * by_fx)
    unit = yy - 2 * span * xy + span**2 * xx + by_rate**2 + by_fx**2 + 2 * rho * by_rate * by_fx
    step = np.stack([decay, span, state_sd, by_rate, by_fx, unit / 2, cross], axis=-1)
    return Law(state, cross, unit, step)


@lru_cache(maxsize=4096)
def law(driver: Driver, grid: Grid, days_on: int = 0) -> Law:
    """At each node, or on the branch that leaves each node for a margin period."""
    if days_on:
        base = law(driver, grid)
        years = np.full(grid.nodes, days_on / DAYS_PER_YEAR)
        return _stepped(driver, years, (base.state_variance, base.covariance, base.unit_variance))
    moments, steps = np.zeros((3, grid.nodes + 1)), []
    for node, years in enumerate(np.diff(grid.times, prepend=0.0)):
        xx, xy, yy = moments[:, node]
        now = _stepped(driver, years, (xx, xy, yy))
        moments[:, node + 1] = now.state_variance, now.covariance, now.unit_variance
        steps.append(now.step)
    return Law(moments[0, 1:], moments[1, 1:], moments[2, 1:], np.array(steps))


@kernel()
def _walk(
    lo: int, hi: int, steps: Array, by_rate: Array, by_fx: Array, raw: Array, out: Array
) -> None:
    state, level = raw[0], raw[1]
    for p in range(lo, hi):
        state[p], level[p], out[UNIT, 0, p], out[STATE, 0, p] = 0.0, 0.0, 1.0, 0.0
    for node in range(1, steps.shape[0]):
        decay, span, state_sd = steps[node, _DECAY], steps[node, _REACH], steps[node, _STATE_SD]
        rate_sd, fx_sd = steps[node, _UNIT_BY_RATE], steps[node, _UNIT_BY_FX]
        half_variance, centre = steps[node, _HALF_VARIANCE], steps[node, _CENTRE]
        rate, fx = by_rate[node - 1], by_fx[node - 1]
        units, states = out[UNIT, node], out[STATE, node]
        for p in range(lo, hi):
            y = level[p] - span * state[p] + rate_sd * rate[p] + fx_sd * fx[p]
            x = decay * state[p] + state_sd * rate[p]
            level[p], state[p], units[p], states[p] = y, x, exp(y - half_variance), x - centre


@kernel()
def _branch(
    lo: int,
    hi: int,
    base_steps: Array,
    steps: Array,
    by_rate: Array,
    by_fx: Array,
    base: Array,
    out: Array,
) -> None:
    for node in range(steps.shape[0]):
        decay, span, state_sd = steps[node, _DECAY], steps[node, _REACH], steps[node, _STATE_SD]
        rate_sd, fx_sd = steps[node, _UNIT_BY_RATE], steps[node, _UNIT_BY_FX]
        drift = base_steps[node, _HALF_VARIANCE] - steps[node, _HALF_VARIANCE]
        base_centre, centre = base_steps[node, _CENTRE], steps[node, _CENTRE]
        rate, fx = by_rate[node], by_fx[node]
        for p in range(lo, hi):
            x = base[STATE, node, p] + base_centre
            growth = exp(drift - span * x + rate_sd * rate[p] + fx_sd * fx[p])
            out[UNIT, node, p] = base[UNIT, node, p] * growth
            out[STATE, node, p] = decay * x + state_sd * rate[p] - centre


class MarketPaths:
    """[driver, UNIT or STATE, node, path], in single precision: reading them is the main cost."""

    def __init__(self, draws: Draws, grid: Grid, factors: Factors, drivers: Iterable[Driver]):
        self.draws, self.grid, self.factors = draws, grid, factors
        self.row = {driver: row for row, driver in enumerate(drivers)}
        backend, xp = draws.backend, draws.backend.xp
        self.states = xp.empty((len(self.row), 2, grid.nodes, draws.paths), np.float32)
        self._branches: dict[int, Array] = {}
        for driver, row in self.row.items():
            normals = self._normals(driver, lambda name: draws.brownian(name, grid))
            steps, raw = xp.asarray(law(driver, grid).step), xp.empty((2, draws.paths))
            backend.run(_walk, draws.paths, steps, *normals, raw, self.states[row])

    def after(self, days: int) -> Array:
        """The states a margin period after each node, on a branch off the path."""
        if days == 0:
            return self.states
        if days not in self._branches:
            self._branches.clear()  # Each is as large as the paths themselves.
            draws, grid, xp = self.draws, self.grid, self.draws.backend.xp
            out = xp.empty_like(self.states)
            for driver, row in self.row.items():
                normals = self._normals(driver, lambda name: draws.normals("gap", name, grid.nodes))
                steps = (xp.asarray(law(driver, grid, lag).step) for lag in (0, days))
                arguments = (*steps, *normals, self.states[row], out[row])
                draws.backend.run(_branch, draws.paths, *arguments)
            self._branches[days] = out
        return self._branches[days]

    def _normals(self, driver: Driver, independent: Callable[[str], Array]) -> tuple[Array, Array]:
        rate = self.factors.mixed(f"rate:{driver.currency}", independent)
        if not driver.fx_volatility:
            return rate, rate
        return rate, self.factors.mixed(f"fx:{driver.currency}", independent)
