"""Reverse stress: the simulated scenarios that cost most capital, or need most funding.

A scenario is a market path with one draw of the defaults. The paths are fresh, so that no fit has
been drawn towards the very scenarios that are picked.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Floats
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.risk.reverse_market import market_levels
from engine.risk.reverse_paths import Defaults, Histories, Kind, histories_of
from engine.simulation.draws import BATCHES
from engine.terms import DAYS_PER_YEAR
from engine.validation.fitted import Fitted, mean_and_error

ODDS = (20, 100, 1000)
"""The scenario that is reached one time in each of these is described too."""
TAIL_SHARE = 0.01
_FEWEST_BEYOND, _STREAM = 10, 101
_NOTHING, _HALF_A_DAY = 0.005, 0.5 / DAYS_PER_YEAR
_TIE = 1e-6  # Profiles are in single precision.


class Chance(NamedTuple):
    chance: float
    standard_error: float


class Default(NamedTuple):
    name: str
    kind: Kind
    years: float
    """By when it has happened."""
    loss: float
    service: str | None = None


class MarketMove(NamedTuple):
    factor: str
    today: float
    level: float
    deviations: float
    """From its mean over all the paths at that date."""


@dataclass(frozen=True)
class Scenario:
    """At its worst date within the horizon."""

    index: int
    node: int
    years: float
    amount: float
    chance: Chance
    """Of one at least as bad."""
    loss: float
    reserve_change: float
    borrowing: float
    history: list[float]
    defaults: list[Default] = field(default_factory=list)
    market: list[MarketMove] = field(default_factory=list)


class TailDefault(NamedTuple):
    name: str
    kind: Kind
    share: float
    """Of the tail's scenarios, in which it has defaulted by their worst date."""
    usual_share: float
    """Of all the scenarios, by the horizon."""
    service: str | None = None


class Ranking:
    """The scenarios by the peak of one measure, [node, scenario]."""

    def __init__(self, histories: Histories, measure: Floats, count: int) -> None:
        self._histories, self._measure = histories, measure
        self._paths = histories.run.world.paths
        self._peaks = measure.max(axis=0)
        self._nodes = (measure >= self._peaks - _TIE * abs(self._peaks)).argmax(axis=0)
        order = np.argsort(-self._peaks, kind="stable")
        reached = order[self._peaks[order] > _NOTHING]
        # The draws on one market path would fill the list with near copies.
        _, firsts = np.unique(reached % self._paths, return_index=True)
        self.worst = [self._scenario(int(n)) for n in reached[np.sort(firsts)[:count]]]
        ranks = {odds: len(order) // odds for odds in ODDS}
        self.one_in = {
            odds: self._scenario(int(reached[rank - 1]))
            for odds, rank in ranks.items()
            if _FEWEST_BEYOND <= rank <= len(reached)
        }
        self._tail = reached[: max(round(TAIL_SHARE * len(order)), 1)]
        self.tail_size, self.today = len(self._tail), float(measure[0].mean())
        self.tail_defaults: list[TailDefault] = []
        self.tail_market: list[MarketMove] = []
        """Means over the tail, each scenario at its worst date."""
        self.mean: list[float] = measure.mean(axis=1).tolist()
        self.high: list[float] = np.quantile(measure, 1 - TAIL_SHARE, axis=1).tolist()

    def _scenario(self, n: int) -> Scenario:
        histories, node, peak = self._histories, int(self._nodes[n]), float(self._peaks[n])
        return Scenario(
            index=n,
            node=node,
            years=float(histories.run.world.grid.times[node]),
            amount=peak,
            chance=_chance(histories, self._peaks >= peak * (1 - _TIE)),
            loss=float(histories.loss[node, n]),
            reserve_change=float(histories.reserves[node, n] - histories.reserves[0, n]),
            borrowing=float(histories.borrowing[node, n]),
            history=self._measure[:, n].tolist(),
        )

    @property
    def _described(self) -> list[Scenario]:
        return [*self.worst, *self.one_in.values()]

    def note_defaults(self, drawn: Defaults) -> None:
        times, everyone = self._histories.run.world.grid.times, len(self._peaks)
        in_time = drawn.nodes <= self._nodes[drawn.scenarios]
        for scenario in self._described:
            for at in np.flatnonzero(in_time & (drawn.scenarios == scenario.index)):
                years, loss = float(times[drawn.nodes[at]]), float(drawn.losses[at])
                scenario.defaults.append(
                    Default(drawn.name, drawn.kind, years, loss, drawn.service)
                )
        count = int(np.isin(drawn.scenarios[in_time], self._tail).sum())
        if count and drawn.kind != "close_out":
            shares = count / self.tail_size, len(drawn.scenarios) / everyone
            self.tail_defaults.append(TailDefault(drawn.name, drawn.kind, *shares, drawn.service))

    def note_market(self, factor: str, levels: Floats, deviations: Floats) -> None:
        today = float(levels[0, 0])
        for scenario in self._described:
            at = scenario.node, scenario.index % self._paths
            scenario.market.append(
                MarketMove(factor, today, float(levels[at]), float(deviations[at]))
            )
        if self.tail_size:
            tail = self._nodes[self._tail], self._tail % self._paths
            means = float(levels[tail].mean()), float(deviations[tail].mean())
            self.tail_market.append(MarketMove(factor, today, *means))


@dataclass(frozen=True)
class ReverseStress:
    years: list[float]
    """The dates that were looked at. The last is the horizon, or the next after it."""
    scenarios: int
    depletion: Ranking
    funding: Ranking
    shortfall: Chance
    """That CET1 is below the capital at risk at some date."""
    exhausted: Chance
    """That it is below zero."""


def reverse_stress(
    portfolio: Portfolio, options: Options = PLAIN, *, cet1: float, horizon: float, worst: int
) -> ReverseStress | None:
    """None if nothing is at risk."""
    options.report("fitting", 0, 1)
    fitted = Fitted(portfolio, options)
    if not fitted.run.keys:
        return None
    nodes = min(int(np.searchsorted(fitted.times, horizon - _HALF_A_DAY)) + 1, len(fitted.times))
    run = fitted.apply(_STREAM)
    run.progress = options.report
    del fitted
    histories = histories_of(run, nodes)
    rankings = [Ranking(histories, own, worst) for own in (histories.loss, histories.borrowing)]
    for drawn in histories.defaults:
        for ranking in rankings:
            ranking.note_defaults(drawn)
    for factor, levels in market_levels(run, nodes):
        spread = levels.std(axis=1, keepdims=True)
        moves = spread > _TIE * abs(levels).max()
        if moves.any():
            centred = levels - levels.mean(axis=1, keepdims=True)
            deviations = np.divide(centred, spread, out=np.zeros_like(centred), where=moves)
            for ranking in rankings:
                ranking.note_market(factor, levels, deviations)
    left = cet1 - histories.loss
    return ReverseStress(
        years=run.world.grid.times[:nodes].tolist(),
        scenarios=left.shape[1],
        depletion=rankings[0],
        funding=rankings[1],
        shortfall=_chance(histories, (left < histories.at_risk - _NOTHING).any(axis=0)),
        exhausted=_chance(histories, (left < -_NOTHING).any(axis=0)),
    )


def _chance(histories: Histories, happens: Array) -> Chance:
    xp = histories.run.world.backend.xp
    _, error = mean_and_error(histories.run, xp.asarray(happens.astype(np.float64)))
    # Stratified batches may all round their counts alike, and so hide up to half a scenario each.
    rounding = math.sqrt(min(max(int(happens.sum()), 1), BATCHES / 4)) / happens.size
    return Chance(float(happens.mean()), max(error, rounding))
