"""The industry's exposure-based measures, by netting set, for comparison. None is booked."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.compute.backend import backend_named
from engine.exposure.client import Fate
from engine.exposure.collateral import exposure_of
from engine.exposure.position import Position
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.run import Run
from engine.simulation.grid import AFTER
from engine.simulation.intensities import default_odds


@dataclass(frozen=True)
class ExposureMeasures:
    """Of one netting set, net of margin. The profiles are for the time just after each date."""

    fca: float
    """The bank's spread on the positive funding need, while both parties live."""
    fba: float
    """The same spread, earned on the negative need."""
    years: list[float]
    epe: list[float]
    """The discounted expected claim on the client at a close-out."""
    ene: list[float]
    """The discounted expected debt to it, as a positive amount."""
    pfe: list[float]
    """A quantile of the claim, not discounted."""


def exposure_measures(
    portfolio: Portfolio, options: Options = PLAIN, *, pfe_level: float = 0.95
) -> dict[str, ExposureMeasures]:
    """For each live netting set that has flows left, but for the bank's accounts at a CCP."""
    run, measures = Run(portfolio, backend_named(options.backend), options.progress), {}
    for done, (key, positions) in enumerate(run.clients.items()):
        run.progress("exposures", done, len(run.clients))
        for position in positions:
            if not position.in_close_out:
                measures[position.netting_set.name] = _measures(run, key, position, pfe_level)
    return dict(sorted(measures.items()))


def _measures(run: Run, key: str, position: Position, level: float) -> ExposureMeasures:
    world, grid, xp = run.world, position.grid, run.world.backend.xp
    exposure = exposure_of(world, position, run.learner(key))
    client = Fate(world, position.netting_set.counterparty, grid).mortality.odds
    bank = default_odds(world.bank_intensity, world.draws, grid)
    lives = ((1 - client) * (1 - bank)).reshape(-1, world.paths)
    spread = world.loss_given_default(world.portfolio.bank) * bank * (1 - client / 2)
    spread.reshape(lives.shape)[1:] *= xp.cumprod(lives[:-1], axis=0)
    fca, fba = (float((spread * xp.maximum(s * exposure.need, 0)).sum()) for s in (1, -1))

    def listed(profile: Array) -> list[float]:
        return [float(v) for v in np.asarray(world.backend.to_host(profile))]

    claim = drawn = xp.maximum(exposure.claim[:, AFTER], 0)
    if exposure.defaults:
        drawn = xp.maximum(exposure.defaults.sampled()[:, AFTER], 0)
    return ExposureMeasures(
        fca / world.paths,
        fba / world.paths,
        grid.times.tolist(),
        listed(claim.mean(axis=1)),
        listed(xp.maximum(-exposure.cover[:, AFTER], 0).mean(axis=1)),
        listed(xp.quantile(drawn / world.cash(world.portfolio.currency, grid), level, axis=1)),
    )
