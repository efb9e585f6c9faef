"""A netting set's exposure along the paths, net of its margin.

The actual balances hold until the next margin call, and the CSA's rule after it. A kind of margin
that no rule governs stays as it is until the set's last flow.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from engine.arrays import Array
from engine.csa import Csa
from engine.exposure.initial_margin import Gap
from engine.exposure.position import Position
from engine.exposure.tables import tabulate
from engine.exposure.values import values_after, values_and_outlook
from engine.exposure.variation_margin import variation_by_rule
from engine.learning.learner import Learner
from engine.simulation.grid import Grid
from engine.simulation.world import World
from engine.terms import DAYS_PER_YEAR

_NO_CSA = Csa(variation_margin=False)


@dataclass(frozen=True)
class Exposure:
    """Each is [node, side, path], discounted. Those that are equal are one array."""

    value: Array
    closed: Array
    """The value at the end of the margin period, with the flows unpaid in it."""
    need: Array
    """What must be funded: the value less variation margin."""
    unsecured: Array
    """The value less all the margin held."""
    claim: Array
    """On the client, were it to default: `closed` less all the margin held."""
    cover: Array
    """The same, were the bank to default; it owes the part below zero."""
    posted: Array
    """The initial margin that bears the bank's spread; a single node of zeros if there is none."""
    outlook: Array


class _Balances:
    """Margin on the paths. None stands for a kind of which there is none."""

    def __init__(self, world: World, position: Position, csa: Csa) -> None:
        self._world, grid = world, position.grid
        self._held = grid.share_before(position.last_day / DAYS_PER_YEAR)[:, :, None]
        self._actual = grid.share_before(csa.call_frequency_days / DAYS_PER_YEAR)[:, :, None]
        self._early = Grid(grid.steps_per_year, int(self._actual.any(axis=(1, 2)).sum()))
        self._grid = grid

    def as_they_are(self, balances: Mapping[str, float], grid: Grid | None = None) -> Array | None:
        world, grid = self._world, grid or self._grid
        parts = [a * world.cash(currency, grid) for currency, a in sorted(balances.items()) if a]
        if not parts:
            return None
        return sum(parts[1:], start=parts[0])[:, None] * world.backend.xp.asarray(
            self._held[: grid.nodes]
        )

    def then_by_rule(self, balances: Mapping[str, float], ruled: Array, ends: bool) -> Array:
        """`ends` says that the rule would go on asking for margin after the last flow."""
        xp, early = self._world.backend.xp, slice(self._early.nodes)
        if ends:
            ruled *= xp.asarray(1.0 * (self._held > 0))
        actual, share = self.as_they_are(balances, self._early), xp.asarray(self._actual[early])
        ruled[early] *= 1 - share
        if actual is not None:
            ruled[early] += share * actual
        return ruled


def exposure_of(world: World, position: Position, learner: Learner) -> Exposure:
    netting_set, grid, days = position.netting_set, position.grid, position.days_at_risk
    csa, margin, xp = netting_set.csa or _NO_CSA, netting_set.margin, world.backend.xp
    value, outlook = values_and_outlook(world, [tabulate(c, grid) for c in position.claims])
    closed = value
    if days:
        closed = values_after(world, [tabulate(c, grid, days) for c in position.claims], days)

    balances = _Balances(world, position, csa)
    if csa.variation_margin:
        today = sum(
            a * world.portfolio.fx_rate(c) for c, a in sorted(margin.variation.items()) if a
        )
        ruled = variation_by_rule(
            world, position, csa, value, outlook, xp.full(world.paths, float(today))
        )
        variation = balances.then_by_rule(margin.variation, ruled, ends=True)
    else:
        variation = balances.as_they_are(margin.variation)
    need, net = _plus(value, variation, -1), _plus(closed, variation, -1)
    del variation

    lender = csa.im_funding == "specialist_lender"
    gap = None
    if csa.posted_im_level or csa.received_im_level or lender:
        # Initial margin covers the margin period alone, not the age of the last call.
        move = (closed - value) * math.sqrt(netting_set.margin_period_days / (days or 1))
        gap = Gap(learner, netting_set.name, move, outlook)

    def initial(held: Mapping[str, float], level: float | None, sign: float) -> Array | None:
        if gap is None or level is None:
            return balances.as_they_are(held)
        return balances.then_by_rule(held, gap.quantile(level, sign), ends=False)

    received = initial(margin.initial_received, csa.received_im_level, 1.0)
    unsecured, claim = _plus(need, received, -1), _plus(net, received, -1)
    del received
    posted = funded = initial(margin.initial_posted, csa.posted_im_level, -1.0)
    if posted is None:
        funded = xp.zeros((1, 2, world.paths))
    elif gap is not None and lender:
        funded = gap.consumed(posted)
    return Exposure(value, closed, need, unsecured, claim, _plus(net, posted, 1), funded, outlook)


def _plus(amounts: Array, margin: Array | None, sign: int) -> Array:
    if margin is None:
        return amounts
    return amounts + margin if sign > 0 else amounts - margin
