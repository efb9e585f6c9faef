"""The costs as means over simulated defaults, for any number of members.

Each default goes through the waterfall with a simulated gap. No amount depends on the index's past,
so the index is drawn afresh wherever it is needed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from engine.arrays import Floats, Ints
from engine.ccp.costs.standing import Costs, States, Viewpoint
from engine.ccp.regulatory import ratio
from engine.ccp.swap import gap_deviation
from engine.ccp.terms import Margining
from engine.clearing.waterfall import waterfall

_DATES, _GAPS = 2, 4
"""Stratified draws: of dates on each path, and of gaps at each default."""
_WIDENING = 2.0
"""Gaps are drawn this much too wide, and weighted back, so that high margins are still breached."""
_CELLS = 500_000


class _Sample(NamedTuple):
    states: States
    paths: Ints
    weights: Floats


class _Defaults(NamedTuple):
    """Those that take the same number of members each, and the states just before them."""

    sample: _Sample
    victims: Ints
    """[state, victim]: members."""
    normals: Floats
    """[gap, state]"""

    def gaps(self, view: Viewpoint, terms: Margining) -> Floats:
        """[gap, state, 1]: what a long unit owes at the close-out, beyond variation margin."""
        deviation = gap_deviation(view.house, terms)
        falls = -np.expm1(deviation * self.normals - deviation**2 / 2)
        return np.asarray(falls * self.sample.states.at_risk)[..., None]

    def mean(self, amounts: Floats) -> Floats:
        """Over the gaps."""
        odds = _WIDENING * np.exp(self.normals**2 * (_WIDENING**-2 - 1) / 2)
        return np.asarray(np.mean(amounts * odds, axis=0))


def simulate(views: Sequence[Viewpoint], paths: int, seed: int) -> Iterator[list[Costs]]:
    """Batch by batch, each view's costs by path. The views differ only in their terms of margin."""
    view, random = views[0], np.random.default_rng(seed)
    shocks = view.shocks
    defaults_a_path = float(np.sum(-np.expm1(-shocks.integral(view.horizon))))
    batch = max(1, int(_CELLS / len(shocks.hits) / (1 + defaults_a_path)))
    for first in range(0, paths, batch):
        count = min(batch, paths - first)
        fired = shocks.firing_times(random.standard_exponential((count, len(shocks.hits))))
        times = shocks.default_times(fired)
        dates, defaults = _dates(view, times, random), list(_defaults(view, fired, times, random))
        yield [_costs(own, dates, defaults, count) for own in views]


def _dates(view: Viewpoint, times: Floats, random: np.random.Generator) -> _Sample:
    """Dates in the bank's life, each standing for an equal part of it."""
    paths = np.repeat(np.arange(len(times)), _DATES)
    life = np.minimum(times[paths, view.bank], view.horizon)
    years = life * _stratified(random, _DATES, len(times)).T.ravel()
    sample = _sample(view, times, paths, years, random)
    return sample._replace(weights=sample.weights * life / _DATES)


def _defaults(
    view: Viewpoint, fired: Floats, times: Floats, random: np.random.Generator
) -> Iterator[_Defaults]:
    """Those up to the bank's own."""
    paths, shock = np.nonzero((fired <= times[:, [view.bank]]) & (fired < view.horizon))
    years = fired[paths, shock]
    taken = times[paths] == years[:, None]
    counts = taken.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = counts == count
        victims = np.nonzero(taken[alike])[1].reshape(-1, count)
        normals = _WIDENING * ndtri(_stratified(random, _GAPS, len(victims)))
        yield _Defaults(_sample(view, times, paths[alike], years[alike], random), victims, normals)


def _sample(
    view: Viewpoint, times: Floats, paths: Ints, years: Floats, random: np.random.Generator
) -> _Sample:
    levels = view.index_levels(years, random.standard_normal(len(years)))
    return _Sample(view.states(years, times[paths] >= years[:, None], levels), paths, 1 / levels)


def _stratified(random: np.random.Generator, strata: int, count: int) -> Floats:
    return (np.arange(strata)[:, None] + random.random((strata, count))) / strata


def _costs(view: Viewpoint, dates: _Sample, defaults: Sequence[_Defaults], count: int) -> Costs:
    costs: Costs = {}

    def add(way: str, sample: _Sample, amounts: dict[str, Floats]) -> None:
        own = costs.setdefault(way, {"cva": np.zeros(count), "dva": np.zeros(count)})
        for key, amount in amounts.items():
            by_path = np.bincount(sample.paths, sample.weights * amount, count)
            own[key] = np.add(own.get(key, 0.0), by_path, dtype=float)

    add("cleared", dates, view.cleared_carry(dates.states, view.cleared(dates.states)))
    for alike in defaults:
        add("cleared", alike.sample, _cleared(view, alike))
    if terms := view.house.bilateral:
        add("bilateral", dates, view.bilateral_carry(terms, dates.states))
        for alike in defaults:
            add("bilateral", alike.sample, _bilateral(view, terms, alike))
    return costs


def _cleared(view: Viewpoint, defaults: _Defaults) -> dict[str, Floats]:
    """The waterfall's parties are the victims, and then all the survivors as one."""
    rules, victims = view.house.rules, defaults.victims
    standing, is_bank = view.cleared(defaults.sample.states), victims == view.bank
    owed = defaults.gaps(view, rules) * view.house.positions[victims]
    margins = np.take_along_axis(standing.margins, victims, axis=1)
    contributions = np.take_along_axis(standing.contributions, victims, axis=1)
    np.put_along_axis(left := standing.contributions.copy(), victims, 0.0, axis=1)
    survivors = left.sum(axis=1)
    # The waterfall recovers nothing, so it is given the part of each amount that is not recovered.
    severity = 1 - rules.recovery
    layers = waterfall(
        severity * np.pad(owed, ((0, 0), (0, 0), (0, 1))),
        severity * np.pad(margins, ((0, 0), (0, 1))),
        severity * np.column_stack([contributions, survivors]),
        [*(True for _ in victims.T), False],
        standing.equity,
    )
    unpaid = np.sum(np.maximum(owed - margins - contributions, 0) * is_bank, axis=-1)
    return {
        "cva": defaults.mean(layers.refills[..., -1]) * ratio(left[:, view.bank], survivors),
        "dva": -severity * defaults.mean(unpaid),
    }


def _bilateral(view: Viewpoint, terms: Margining, defaults: _Defaults) -> dict[str, Floats]:
    states, victims, others = defaults.sample.states, defaults.victims, view.others
    gaps, severities = defaults.gaps(view, terms), 1 - view.house.recoveries
    received, posted = view.bilateral_margins(terms)
    lost = np.maximum(gaps * others[victims] - states.at_risk[:, None] * received[victims], 0)
    own = np.any(victims == view.bank, axis=1)
    owed = np.maximum(-gaps[:, own] * others - states.at_risk[own, None] * posted, 0)
    unpaid = np.zeros_like(defaults.normals)
    unpaid[:, own] = np.sum(owed * states.live[own], axis=-1)
    return {
        "cva": defaults.mean(np.sum(lost * severities[victims], axis=-1)),
        "dva": -severities[view.bank] * defaults.mean(unpaid),
    }
