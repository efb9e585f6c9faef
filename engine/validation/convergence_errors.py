"""How each figure's error and the time depend on the settings, and which settings will do."""

import math
from collections.abc import Collection, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from engine.arrays import Floats
from engine.validation.convergence_runs import (
    MOST_DRAWS,
    MOST_STEPS,
    Settings,
    Study,
    beyond_chance,
)

ERRORS_COVERED = 1.96
"""A figure is within its biases and so many standard errors 19 times in 20."""

_MOST_DOUBLINGS = 40
_TINY = 1e-12  # A variance, in money squared, for a figure with no noise.


class Measured(NamedTuple):
    """By figure."""

    estimate: Floats
    error: Floats
    freedom: Floats

    def over(self, divisor: float) -> "Measured":
        return Measured(self.estimate / divisor, self.error / abs(divisor), self.freedom)

    @property
    def bound(self) -> Floats:
        return abs(self.estimate) + self.error


class Errors:
    """Arrays are by figure, in money. Each law errs towards more error beyond what was measured."""

    def __init__(self, study: Study) -> None:
        self._study = study
        widening, freedom = self._widening()
        self._understated = widening > 1
        self.variances = {
            paths: np.maximum(trials.noise.variance, widening * trials.reported)
            for paths, trials in study.by_paths.items()
        }
        """Of one valuation, by paths."""
        self._anchors, own = dict(self.variances), study.own.paths
        if own > max(self.variances):
            self._anchors[own] = study.reported + self.unreported(own)
        self.limit, self._per_path = self._fit_paths(freedom)
        """The figures on endless paths."""
        self._per_step = {steps: self._slope(steps) for steps in list(study.by_steps)[:-1]}
        self._draws_law, self._time_law = self._fit_draws(), self._fit_time()

    def sample_bias(self, paths: int) -> Measured:
        return self._per_path.over(paths)

    def step_bias(self, steps: int) -> Measured:
        """First order, since payments and margin calls between the dates spoil the second."""
        return self._per_step[min(self._per_step, key=lambda rung: abs(rung - steps))].over(steps)

    def draws_bias(self, paths: int) -> Measured:
        """Against the most draws. It is part of the sample's, and falls with the paths too."""
        rungs, (pilot, _, draws) = self._study.by_draws, self._study.pilot
        gap = rungs[draws] - rungs[max(rungs)]
        variance, freedom = gap.noise
        # So few seeds say little of their spread. It is at most that of two unrelated runs.
        unrelated = self.variance(pilot, draws) + self.variance(pilot, max(rungs))
        is_vague = freedom < self._per_path.freedom
        variance = np.where(is_vague, np.maximum(variance, unrelated), variance)
        freedom = np.maximum(freedom, self._per_path.freedom)
        return Measured(gap.mean, np.sqrt(variance / len(gap)), freedom).over(paths / pilot)

    def unreported(self, paths: int) -> Floats:
        """The variance that seeds show and standard errors miss, if that is more than chance."""
        rung = _rung_for(paths, self.variances)
        excess = self.variances[rung] - self._study.by_paths[rung].reported
        return np.asarray(self._understated * excess * rung / paths)

    def variance(self, paths: int, draws: int) -> Floats:
        """It is taken to fall as 1 / paths, though Sobol points often do better."""
        rung = _rung_for(paths, self._anchors)
        return np.asarray(self._anchors[rung] * rung / paths * self._for_draws(draws))

    def seconds(self, paths: int, draws: int) -> float:
        """At the book's own step."""
        return float(self._time_law @ [1, paths, paths * draws])

    def effort(self, draws: int, sizes: Floats) -> float:
        """The variance of the least accurate figure times the time that a further path takes."""
        variance = self.variance(max(self.variances), draws) / sizes**2
        return float(variance.max()) * (self.seconds(1, draws) - self.seconds(0, draws))

    def draws_to_try(self) -> list[int]:
        most = min(2 * max(self._study.by_draws), MOST_DRAWS)
        return [2**k for k in range(most.bit_length())]

    def best_draws(self, sizes: Floats) -> int:
        return min(self.draws_to_try(), key=lambda draws: self.effort(draws, sizes))

    def total(self, settings: Settings) -> Floats:
        """Both biases, each with its own error, and the noise."""
        paths, steps, draws = settings
        fewer = max(self._study.own.default_draws / draws, 1.0)
        sample = self.sample_bias(paths).bound * fewer
        return (
            self._step_bound(steps) + sample + ERRORS_COVERED * self.variance(paths, draws) ** 0.5
        )

    def enough(self, allowed: Floats) -> Iterator[Settings]:
        """For each step and number of draws, the fewest paths whose total errors are `allowed`.

        Paths are a power of two, which suits Sobol points. The step is never made coarser.
        """
        own = self._study.own.steps_per_year
        finer = sorted({min(own * 2**k, MOST_STEPS) for k in range(10)})
        for steps, draws in product(finer, self.draws_to_try()):
            ladder = (Settings(2**k, steps, draws) for k in range(8, _MOST_DOUBLINGS))
            yield from islice((s for s in ladder if (self.total(s) <= allowed).all()), 1)

    def _step_bound(self, steps: int) -> Floats:
        """Another rung counts too, in case errors happen to cancel on the book's own."""
        own = self._study.own.steps_per_year
        others = [abs(slope.estimate) - slope.error for slope in self._per_step.values()]
        return np.asarray(np.max([self.step_bias(own).bound * own, *others], axis=0) / steps)

    def _widening(self) -> tuple[Floats, Floats]:
        """The variance by seeds over the reported one, pooled over the upper rungs."""
        rungs = list(self._study.by_paths.values())
        freedom = sum(len(trials) - 1 for trials in rungs[1:])
        parts = [(len(t) - 1) * t.spread / (t.reported + _TINY) for t in rungs[1:]]
        ratio = np.sum(parts, axis=0) / freedom
        wider = beyond_chance(ratio, np.ones(len(ratio)), freedom)
        # The slope in 1 / paths takes nearly all its noise from the lower rungs.
        least = np.min([trials.noise.freedom for trials in rungs[:-1]], axis=0)
        return np.where(wider, ratio, 1.0), np.where(wider, freedom, least)

    def _fit_paths(self, freedom: Floats) -> tuple[Floats, Measured]:
        """Weighted least squares of limit + slope / paths."""
        rungs = self._study.by_paths
        x, y = 1 / np.array([*rungs])[:, None], np.array([t.mean for t in rungs.values()])
        weights = np.array([len(t) / (self.variances[n] + _TINY) for n, t in rungs.items()])
        x_mean, y_mean = ((weights * z).sum(axis=0) / weights.sum(axis=0) for z in (x, y))
        squares = (weights * (x - x_mean) ** 2).sum(axis=0)
        slope = (weights * (x - x_mean) * (y - y_mean)).sum(axis=0) / squares
        return y_mean - slope * x_mean, Measured(slope, squares**-0.5, freedom)

    def _slope(self, steps: int) -> Measured:
        rungs = self._study.by_steps
        gap = rungs[steps] - rungs[max(rungs)]
        return Measured(gap.mean, gap.error, gap.noise.freedom).over(1 / steps - 1 / max(rungs))

    def _fit_draws(self) -> Floats:
        """[figure, 2]: the variance from the market, and that from the defaults of one draw."""
        rungs = self._study.by_draws
        terms = np.array([[1, 1 / draws] for draws in rungs])
        variances = np.array([trials.reported for trials in rungs.values()]) + _TINY
        return np.array([_fit_positive(terms, column) for column in variances.T])

    def _for_draws(self, draws: int) -> Floats:
        own = self._study.own.default_draws
        return np.asarray(self._draws_law @ [1, 1 / draws] / (self._draws_law @ [1, 1 / own]))

    def _fit_time(self) -> Floats:
        """The seconds of a run, of a path and of a default scenario."""
        study, (paths, _, draws) = self._study, self._study.pilot
        timed = {(n, draws): trials for n, trials in study.by_paths.items()}
        timed |= {(paths, d): trials for d, trials in study.by_draws.items()}
        terms = np.array([[1.0, n, n * d] for n, d in timed])
        return _fit_positive(terms, np.array([max(t.seconds, 1e-6) for t in timed.values()]))


def _rung_for(paths: int, rungs: Collection[int]) -> int:
    return max((rung for rung in rungs if rung <= paths), default=min(rungs))


def _fit_positive(terms: Floats, amounts: Floats) -> Floats:
    """Weights, none below zero, that least miss each amount as a share of it."""
    scale = math.sqrt(amounts.max() * amounts.min())
    return np.asarray(scale * nnls(terms * (scale / amounts)[:, None], np.ones(len(amounts)))[0])
