"""Scenarios of the house's loss over one year: defaults beyond margin, and the change in CVA.

The tail needs a default and a large gap at once, which plain sampling seldom draws. So most
scenarios have one shock forced into the year, with a wide gap after it and a higher index before.
Each is weighted by its likelihood under the model over that under the whole mixture. The draws
do not depend on positions, so two sets of positions meet the same scenarios.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from engine.arrays import Floats
from engine.ccp.margin_funding import at_default
from engine.ccp.shocks import Shocks
from engine.ccp.swap import Swap, gap_factors
from engine.ccp.terms import ClearingHouse

_PLAIN = 0.25
"""The share of scenarios that follow the model. No weight exceeds its inverse."""


@dataclass(frozen=True)
class YearLosses:
    """Losses are [path, member], for one unit, in the money of the year's start."""

    long: Floats
    short: Floats
    weights: Floats
    """[path]: likelihood ratios, whose mean is one."""
    alive: NDArray[np.bool_]
    """[path, member], at the year's start. It follows the model, so it needs no weight."""

    def by_member(self, positions: Floats) -> Floats:
        return np.asarray(np.where(positions > 0, self.long, self.short) * np.abs(positions))

    def total(self, positions: Floats) -> Floats:
        return self.long @ np.maximum(positions, 0.0) + self.short @ np.maximum(-positions, 0.0)


def simulate_year(
    house: ClearingHouse, start: float, paths: int, random: np.random.Generator
) -> YearLosses:
    swap, shocks, terms = Swap.of(house), Shocks.of(house), house.fund_margining
    volatility, period = house.market.volatility, house.years(terms.days_at_risk)
    # A default after the last fixing costs nothing, and changes no CVA.
    end = min(start + 1, float(swap.fixings[-1]))
    before = shocks.integral(start)
    fired = random.standard_exponential((paths, len(before))) < before
    alive = fired @ shocks.hits.astype(float) == 0

    chances = -np.expm1(before - shocks.integral(end))
    plain = _PLAIN if chances.any() else 1.0
    forced = random.random(paths) >= plain
    firing, chosen, favour = _firing(shocks, before, chances, forced, random)
    firing[firing >= end] = np.inf
    order = np.argsort(firing, axis=1)[:, : max(np.isfinite(firing).sum(axis=1).max(), 1)]
    events = np.take_along_axis(firing, order, axis=1)

    # The columns: each shock's time, the end of each margin period, and the year's end.
    slots, opens = events.shape[1], np.minimum(events, end)
    times = np.hstack([opens, opens + period, np.full((paths, 1), start + 1)])
    motion = _brownian(times - start, random)
    # The forced gap is centred on the mean of a move beyond the margin, up or down.
    push = np.exp(-(ndtri(terms.im_level) ** 2) / 2) / np.sqrt(2 * np.pi) / (1 - terms.im_level)
    since = np.clip(times - firing[np.arange(paths), chosen][:, None], 0.0, period)
    motion += (forced * random.choice([-push, push], paths))[:, None] * since / np.sqrt(period)
    spread = volatility * np.sqrt(start)
    first = np.exp(spread * (random.standard_normal(paths) + forced * spread) - spread**2 / 2)
    index = first[:, None] * np.exp(volatility * motion - volatility**2 * (times - start) / 2)

    # Any shock that fired might have been the forced one.
    gaps = (motion[:, slots:-1] - motion[:, :slots]) / np.sqrt(period)
    likelier = np.isfinite(events) * favour[order] * np.cosh(push * gaps) * np.exp(-(push**2) / 2)
    weights = 1 / (plain + (1 - plain) * first * likelier.sum(axis=1))

    defaults = np.where(alive, shocks.default_times(firing), np.inf)
    path, member = np.nonzero(dies := np.isfinite(defaults))
    when = defaults[path, member]
    slot = (events[path] < when[:, None]).sum(axis=1)
    opening, closing = index[path, slot], index[path, slots + slot]
    exposure_change = (alive & ~dies) * at_default(swap, shocks, start + 1) * index[:, -1:]
    exposure_change -= alive * at_default(swap, shocks, start) * first[:, None]

    def unit_loss(side: float) -> Floats:
        margin, excess, _ = gap_factors(house, terms, side)
        loss = excess * exposure_change
        beyond = np.maximum(side * (opening - closing) - margin * opening, 0.0)
        loss[path, member] += swap.at_risk(when) * beyond
        return np.asarray(
            loss * (1 - house.rules.recovery) * np.exp(house.market.zero_rate * start)
        )

    return YearLosses(unit_loss(1.0), unit_loss(-1.0), weights, alive)


def _firing(
    shocks: Shocks,
    before: Floats,
    chances: Floats,
    forced: NDArray[np.bool_],
    random: np.random.Generator,
) -> tuple[Floats, NDArray[np.int64], Floats]:
    """Each shock's time, the one that each path would force, and how much that favours a shock.

    Shocks are chosen by the root of their chance: the rare ones tend to be those that hit many.
    """
    odds = np.sqrt(chances) if chances.any() else np.ones_like(chances)
    odds /= odds.sum()
    chosen = random.choice(len(odds), len(forced), p=odds)
    levels = random.random((len(forced), len(odds)))
    levels[forced, chosen[forced]] *= chances[chosen[forced]]
    favour = np.divide(odds, chances, out=np.zeros_like(odds), where=chances > 0)
    return shocks.firing_times(before - np.log1p(-levels)), chosen, favour


def _brownian(times: Floats, random: np.random.Generator) -> Floats:
    """One motion for each row, at its times in any order: margin periods may overlap."""
    order = np.argsort(times, axis=1, kind="stable")
    steps = np.diff(np.take_along_axis(times, order, axis=1), prepend=0.0)
    walk = np.cumsum(np.sqrt(steps) * random.standard_normal(times.shape), axis=1)
    motion = np.empty_like(times)
    np.put_along_axis(motion, order, walk, axis=1)
    return motion
