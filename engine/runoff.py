"""The book run off on fresh paths, under two dividend policies.

The reserves and capital on those paths are the valuation's own fits, applied out of sample.
Amounts are discounted to today, so risk-free interest does not appear.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.compute.backend import Backend, backend_named
from engine.gathering import gather_afresh
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.results import standard_error
from engine.run import Run
from engine.simulation.draws import batch_means

BAND_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)
_FRESH_SEED = 0x5DEECE66D


@dataclass(frozen=True)
class Band:
    """At each date: the mean over scenarios, and the quantiles at `BAND_LEVELS`."""

    mean: list[float]
    quantiles: dict[float, list[float]]


@dataclass(frozen=True)
class Policy:
    cet1: Band
    dividends: Band
    """Paid from today up to each date."""
    capital_impaired: list[float]
    """The chance that CET1 is below the paid-in capital."""


@dataclass(frozen=True)
class RunOff:
    years: list[float]
    rc: Band
    rm: Band
    ec: Band
    earned: Band
    """The margin released less the trading loss, up to each date: dividends before any limit."""
    hurdle: Band
    """The integral of the hurdle rate x SCR up to each date. `earned` should average this."""
    gap_standard_error: float
    """Of the final mean of `earned` less that of `hurdle`."""
    sustainable: Policy
    """Holds the risk margin back, and pays what is distributable at each date."""
    day_one: Policy
    """Holds no risk margin: pays out today all that is above the paid-in capital and EC."""


class _Bands:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._rows: dict[str, list[list[float]]] = {}

    def add(self, **amounts: Array) -> None:
        xp = self._backend.xp
        for name, values in amounts.items():
            quantiles = self._backend.to_host(xp.quantile(values, xp.asarray(BAND_LEVELS)))
            mean = float(values.mean(dtype=np.float64))
            self._rows.setdefault(name, []).append([mean, *quantiles.tolist()])

    def __getitem__(self, name: str) -> Band:
        mean, *quantiles = np.array(self._rows[name]).T.tolist()
        return Band(mean, dict(zip(BAND_LEVELS, quantiles, strict=True)))


def _fresh_paths(run: Run) -> tuple[Array, float]:
    """[node, (RC, RM, EC, loss), scenario], and the variance of the reserves that were held."""
    world, xp = run.world, run.world.backend.xp
    paths = xp.zeros((world.grid.nodes, 4, world.default_draws * world.paths))
    if not run.keys:
        return paths, 0.0
    gathered = gather_afresh(run)
    sweep, books = gathered.sweep()
    figures = sweep.figures(deque(books, maxlen=1)[0])
    summaries = gathered.population.summaries()
    del gathered, sweep, books
    reserves = sum(s.batches["cva"] + s.batches["mva"] for s in summaries.values())
    variance = standard_error((reserves + figures["fva"] + figures["kva"]).tolist()) ** 2

    model = run.portfolio.model
    model = model.model_copy(update={"seed": model.seed ^ _FRESH_SEED})
    fresh = Run(
        replace(run.portfolio, model=model), world.backend, run.progress, estimates=run.estimates
    )
    for book in gather_afresh(fresh).sweep()[1]:
        reserve = book.totals[total.RESERVE] + book.balances[balance.FVA]
        rows = reserve, book.balances[balance.KVA], book.shortfall.capital, -book.surprise
        paths[book.node] = xp.stack(rows)
    paths[:, 3] -= paths[0, 3].copy()
    return paths, variance


def project_run_off(
    portfolio: Portfolio, options: Options = PLAIN, *, cet1: float, paid_in: float
) -> RunOff:
    """From today's CET1, which includes the risk margin, and the capital that was paid in."""
    run = Run(portfolio, backend_named(options.backend), options.progress)
    world, xp, bands = run.world, run.world.backend.xp, _Bands(run.world.backend)
    paths, held_variance = _fresh_paths(run)
    hurdle, paid = xp.zeros(paths.shape[2]), xp.zeros((2, paths.shape[2]))
    impaired: list[list[float]] = [[], []]
    for (rc, rm, ec, loss), (before, after) in zip(paths, world.grid.lengths.tolist(), strict=True):
        accrual = portfolio.hurdle_rate * xp.maximum(ec - rm, 0.0)
        hurdle += before * accrual
        earned = paths[0, 1] - rm - loss
        bands.add(rc=rc, rm=rm, ec=ec, earned=earned, hurdle=hurdle)
        for policy, held in enumerate((rm, 0.0)):
            kept = xp.maximum(paid_in + held, xp.maximum(ec, held))
            paid[policy] += xp.maximum(cet1 - loss - paid[policy] - kept, 0.0)
            left = cet1 - loss - paid[policy]
            bands.add(**{f"cet1 {policy}": left, f"dividends {policy}": paid[policy]})
            impaired[policy].append(float((left < paid_in - 0.005).mean()))
        hurdle += after * accrual

    gaps = batch_means(world.backend, (earned - hurdle).reshape(-1, world.paths).mean(axis=0))
    sustainable, day_one = (
        Policy(bands[f"cet1 {p}"], bands[f"dividends {p}"], impaired[p]) for p in (0, 1)
    )
    return RunOff(
        years=world.grid.times.tolist(),
        rc=bands["rc"],
        rm=bands["rm"],
        ec=bands["ec"],
        earned=bands["earned"],
        hurdle=bands["hurdle"],
        gap_standard_error=math.sqrt(standard_error(gaps.tolist()) ** 2 + held_variance),
        sustainable=sustainable,
        day_one=day_one,
    )
