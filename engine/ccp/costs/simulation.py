"""The costs as means over simulated defaults, for any number of members.

Each default goes through the waterfall with a simulated gap. No amount depends on the index's past,
so the index is drawn afresh wherever it is needed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from engine.arrays import Floats, Ints
from engine.ccp.costs.standing import Costs, States, Viewpoint
from engine.ccp.terms import Margining
from engine.clearing.waterfall import waterfall

_DATES, _GAPS = 2, 4
"""Stratified draws: of dates on each path, and of gaps at each default."""
_WIDENING = 2.0
"""Gaps are drawn this much too wide, and weighted back, so that high margins are still breached."""
_CELLS = 200_000


class _Sample(NamedTuple):
    states: States
    paths: Ints
    weights: Floats


class _Defaults(NamedTuple):
    """The states just before them."""

    sample: _Sample
    victims: NDArray[np.bool_]
    normals: Floats
    """[gap, state]"""

    def owed(self, view: Viewpoint, terms: Margining, positions: Floats) -> Floats:
        """[gap, state, member]: beyond variation margin, at the close-out."""
        deviation = view.gap_deviation(terms)
        falls = -np.expm1(deviation * self.normals - deviation**2 / 2) * self.sample.states.at_risk
        return np.asarray(falls[..., None] * positions)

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
        dates, defaults = _dates(view, times, random), _defaults(view, fired, times, random)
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
) -> _Defaults:
    """Those up to the bank's own."""
    paths, shock = np.nonzero((fired <= times[:, [view.bank]]) & (fired < view.horizon))
    years = fired[paths, shock]
    normals = _WIDENING * ndtri(_stratified(random, _GAPS, len(paths)))
    victims = times[paths] == years[:, None]
    return _Defaults(_sample(view, times, paths, years, random), victims, normals)


def _sample(
    view: Viewpoint, times: Floats, paths: Ints, years: Floats, random: np.random.Generator
) -> _Sample:
    levels = view.index_levels(years, random.standard_normal(len(years)))
    return _Sample(view.states(years, times[paths] >= years[:, None], levels), paths, 1 / levels)


def _stratified(random: np.random.Generator, strata: int, count: int) -> Floats:
    return (np.arange(strata)[:, None] + random.random((strata, count))) / strata


def _costs(view: Viewpoint, dates: _Sample, defaults: _Defaults, count: int) -> Costs:
    def by_path(sample: _Sample, amounts: dict[str, Floats]) -> dict[str, Floats]:
        return {
            key: np.bincount(sample.paths, sample.weights * own, count).astype(float)
            for key, own in amounts.items()
        }

    carry = view.cleared_carry(dates.states, view.cleared(dates.states))
    costs = {"cleared": by_path(defaults.sample, _cleared(view, defaults)) | by_path(dates, carry)}
    if terms := view.house.bilateral:
        losses = by_path(defaults.sample, _bilateral(view, terms, defaults))
        costs["bilateral"] = losses | by_path(dates, view.bilateral_carry(terms, dates.states))
    return costs


def _cleared(view: Viewpoint, defaults: _Defaults) -> dict[str, Floats]:
    rules, bank, standing = view.house.rules, view.bank, view.cleared(defaults.sample.states)
    # The waterfall recovers nothing, so it is given the part of each amount that is not recovered.
    severity = 1 - rules.recovery
    owed = severity * defaults.owed(view, rules, view.house.positions)
    margins, contributions = severity * standing.margins, severity * standing.contributions
    layers = waterfall(owed, margins, contributions, defaults.victims, standing.equity)
    unpaid = np.maximum(owed[..., bank] - margins[:, bank] - contributions[:, bank], 0)
    return {
        "cva": defaults.mean(layers.refills[..., bank]),
        "dva": -defaults.mean(unpaid) * defaults.victims[:, bank],
    }


def _bilateral(view: Viewpoint, terms: Margining, defaults: _Defaults) -> dict[str, Floats]:
    states = defaults.sample.states
    received, posted = view.bilateral_margins(terms, states)
    owed = defaults.owed(view, terms, states.live * view.others)
    severities = defaults.victims * (1 - view.house.recoveries)
    return {
        "cva": defaults.mean(np.sum(np.maximum(owed - received, 0) * severities, axis=-1)),
        "dva": -defaults.mean(np.maximum(-owed - posted, 0).sum(axis=-1))
        * severities[:, view.bank],
    }
