"""The book valued again and again under other settings, each time on seeds of its own."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from engine.arrays import Floats
from engine.gathering import gather_afresh
from engine.run import Run
from engine.simulation.draws import BATCHES
from engine.simulation.world import World
from engine.validation.convergence_grids import SharedDraws
from engine.validation.distance import figures_of
from engine.validation.fitted import Fitted
from engine.validation.lines import Figure
from engine.valuation import value_gathered

FIGURES: tuple[Figure, ...] = ("cva", "fva", "mva", "ec", "kva")
MOST_STEPS, MOST_DRAWS = 365, 256

_FIRST_STREAM = 7000
_PILOT_PATHS = 256, 1024
_MANY_SETS, _MANY_DEALS = 40, 2000
_BY_CHANCE = 0.01
_ROUNDING = 1e-6  # A variance: a tenth of a cent, squared.


class Settings(NamedTuple):
    paths: int
    steps_per_year: int
    default_draws: int


class Noise(NamedTuple):
    """By figure."""

    variance: Floats
    freedom: Floats


@dataclass(frozen=True)
class Trials:
    """Valuations that differ in their seed alone."""

    batches: Floats
    """[seed, figure, batch]"""
    seconds: float = 0.0
    """Of the quickest, which other work on the machine has disturbed least."""

    def __len__(self) -> int:
        return len(self.batches)

    def __sub__(self, other: "Trials") -> "Trials":
        """On the seeds that both have."""
        seeds = min(len(self), len(other))
        return Trials(self.batches[:seeds] - other.batches[:seeds])

    @property
    def mean(self) -> Floats:
        return np.asarray(self.batches.mean(axis=(0, 2)))

    @property
    def reported(self) -> Floats:
        """The variance of one valuation, as its standard errors have it."""
        return np.asarray(self.batches.var(axis=2, ddof=1).mean(axis=0) / BATCHES)

    @property
    def spread(self) -> Floats:
        """The same, from seed to seed."""
        return np.asarray(self.batches.mean(axis=2).var(axis=0, ddof=1))

    @property
    def noise(self) -> Noise:
        """Batches share their fits, so they can miss noise that seeds show."""
        wider = beyond_chance(self.spread, self.reported, len(self) - 1)
        freedom = np.where(wider, len(self) - 1.0, BATCHES - 1.0)
        return Noise(np.where(wider, self.spread, self.reported), freedom)

    @property
    def error(self) -> Floats:
        """Of the mean."""
        return np.sqrt(self.noise.variance / len(self))


def beyond_chance(spread: Floats, reported: Floats, freedom: int) -> Any:
    return spread > _ROUNDING + reported * chdtri(freedom, _BY_CHANCE) / freedom


@dataclass(frozen=True)
class Study:
    """Each ladder moves one setting away from the pilot's, and is in rising order."""

    own: Settings
    pilot: Settings
    by_paths: dict[int, Trials]
    by_steps: dict[int, Trials]
    """Its rungs share their Brownian paths and their default thresholds."""
    by_draws: dict[int, Trials]
    """Its rungs share their market paths."""
    reported: Floats
    """The variance of the book's own valuation, as its standard errors have it."""


def step_ladder(steps: int, finer: int = 8) -> list[int]:
    finest = min(max(min(finer * steps, 48), 2 * steps), MOST_STEPS)
    return sorted({steps, 2 * steps if 2 * steps < finest else steps // 2, finest})


def study_of(fitted: Fitted, learner: str | None) -> Study:
    model = fitted.portfolio.model
    own = Settings(model.paths, model.steps_per_year, model.draws_per_path)
    paths = min(max(own.paths, _PILOT_PATHS[0]), _PILOT_PATHS[1])
    pilot, steps = own._replace(paths=paths), step_ladder(own.steps_per_year)
    draws = sorted({1, 4, min(max(4 * own.default_draws, 32), MOST_DRAWS)} - {own.default_draws})
    many, some, few = 8, 4, 3
    sets = fitted.portfolio.netting_sets.values()
    if len(sets) > _MANY_SETS or sum(len(each.deals) for each in sets) > _MANY_DEALS:
        # On few paths its time goes into the sets' tables, which every run makes again.
        many, some, few = 4, 3, 2
        steps = step_ladder(own.steps_per_year, 4)
        steps = steps[::2] if steps[0] == own.steps_per_year else steps
    rungs = {paths // 4: many, paths: many, 4 * paths: some}
    valuer = _Valuer(fitted, learner, sum(rungs.values()) + some * len(steps) + few * len(draws))

    by_paths = {
        count: valuer.trials(pilot._replace(paths=count), rung * many, seeds)
        for rung, (count, seeds) in enumerate(rungs.items())
    }
    by_draws = {d: valuer.trials(pilot._replace(default_draws=d), many, few) for d in draws}
    by_draws[own.default_draws] = by_paths[paths]
    by_steps = {
        s: valuer.trials(pilot._replace(steps_per_year=s), 3 * many, some, finest=steps[-1])
        for s in steps
    }
    reported = np.array([fitted.valuation.standard_errors[name] ** 2 for name in valuer.figures])
    return Study(own, pilot, by_paths, by_steps, dict(sorted(by_draws.items())), reported)


class _Valuer:
    def __init__(self, fitted: Fitted, learner: str | None, total: int) -> None:
        self._fitted, self._learner, self._done, self._total = fitted, learner, 0, total
        self.figures = figures_of(fitted.portfolio, FIGURES)
        self._outlines = {p.netting_set.digest: p.outline for p in fitted.run.positions.values()}
        # A GPU's work is not the processor's, and the wall clock counts other programs' too.
        self._clock = time.process_time if fitted.backend.name == "cpu" else time.perf_counter

    def trials(self, settings: Settings, first: int, seeds: int, finest: int = 0) -> Trials:
        batches, seconds = [], []
        for stream in range(first, first + seeds):
            self._fitted.report("convergence", self._done, self._total)
            started = self._clock()
            valuation = value_gathered(gather_afresh(self._run(settings, stream, finest)))
            seconds.append(self._clock() - started)
            batches.append([valuation.batches[figure] for figure in self.figures])
            self._done += 1
        return Trials(np.array(batches), min(seconds))

    def _run(self, settings: Settings, stream: int, finest: int) -> Run:
        fitted, backend = self._fitted, self._fitted.backend
        seed = fitted.seed(_FIRST_STREAM + stream)
        portfolio = fitted.with_model(seed=seed, learner=self._learner, **settings._asdict())
        run = Run(portfolio, backend, outlines=self._outlines)
        if finest:
            plain, draws = run.world, SharedDraws(backend, seed, settings.paths, finest)
            run.world = World(
                portfolio, backend, plain.grid, plain.factors, plain.sources, draws=draws
            )
        return run
