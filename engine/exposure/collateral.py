"""A netting set's exposure along the paths, net of its margin.

The actual balances hold until the next margin call, and the CSA's rule after it. A kind of margin
that no rule governs stays as it is until the set's last flow.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import kernel
from engine.csa import Csa
from engine.exposure.initial_margin import gap_of
from engine.exposure.position import Position
from engine.exposure.reference_defaults import ReferenceDefaults
from engine.exposure.values import values_after_jump, values_of
from engine.exposure.variation_margin import variation_by_rule
from engine.learning.learner import Learner
from engine.simulation.draws import BATCHES
from engine.simulation.grid import Grid
from engine.simulation.intensities import row_at
from engine.simulation.jumps import Jump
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
    claim: Array
    """On the client, were it to default: `closed` less all the margin held, after any jump."""
    cover: Array
    """The same with no jump, were the bank to default; it owes the part below zero."""
    posted: Array
    """The initial margin that bears the bank's spread; a single node of zeros if there is none."""
    outlook: Array
    noise: Floats | None = None
    """[3, node, side, batch]: what each batch does, through the fits of initial margin, to the
    means of the claim above zero, of the bank's debt and of `posted`."""
    defaults: ReferenceDefaults | None = None
    """In a set with default swaps, where `claim` and `cover` are means over these."""


@kernel()
def _net(
    lo: int,
    hi: int,
    value: Array,
    closed: Array,
    posted: Array,
    held: Array,
    received: Array,
    cover: Array,
) -> None:
    """To save memory, the need overwrites the margin held, and the claim that received."""
    for node in range(value.shape[0]):
        for side in range(2):
            now, later, out = value[node, side], closed[node, side], cover[node, side]
            given, need, claim = (
                posted[row_at(posted, node), side],
                held[node, side],
                received[node, side],
            )
            for p in range(lo, hi):
                net = later[p] - need[p]
                need[p], claim[p], out[p] = now[p] - need[p], net - claim[p], net + given[p]


class _Balances:
    def __init__(self, world: World, position: Position, csa: Csa) -> None:
        self._world, self._grid = world, position.grid
        self._currency = csa.currency or world.portfolio.currency
        self._held = position.grid.share_before(position.last_day / DAYS_PER_YEAR)
        self._actual = position.grid.share_before(csa.call_frequency_days / DAYS_PER_YEAR)

    def as_they_are(self, balances: Mapping[str, float], nodes: int | None = None) -> Array:
        world, xp = self._world, self._world.backend.xp
        grid = Grid(self._grid.steps_per_year, nodes or self._grid.nodes)
        total = xp.zeros((grid.nodes, 2, world.paths))
        for currency, amount in sorted(balances.items()):
            if amount:
                held = xp.asarray(amount * self._held[: grid.nodes, :, None])
                total += held * world.cash(currency, grid)[:, None]
        return total

    def then_by_rule(self, balances: Mapping[str, float], ruled: Array) -> Array:
        xp, early = self._world.backend.xp, int(self._actual.any(axis=1).sum())
        ruled[-1] *= xp.asarray(1.0 * (self._held[-1, :, None] > 0))
        share = xp.asarray(self._actual[:early, :, None])
        ruled[:early] += share * (self.as_they_are(balances, early) - ruled[:early])
        return ruled

    def ruled_share(self) -> Floats:
        """[node, side]: how much of a ruled amount `then_by_rule` keeps."""
        share: Floats = 1.0 - self._actual
        share[-1] *= self._held[-1] > 0
        return share

    def gain(self, jump: Jump, balances: Mapping[str, float], held: Array, ruled: bool) -> Array:
        """Of the margin `held`, from a jump. What a rule calls is in the CSA's currency."""
        xp, called = self._world.backend.xp, jump.of_currency(self._currency) if ruled else 0.0
        beyond = {c: amount * (jump.of_currency(c) - called) for c, amount in balances.items()}
        gain = self.as_they_are(beyond)
        return gain * xp.asarray(self._actual[:, :, None]) + called * held if ruled else gain


def exposure_of(world: World, position: Position, learner: Learner) -> Exposure:
    quiet = _net_of_margin(world, position, learner)
    terms = position.grid, position.days_at_risk, quiet.claim
    if defaults := ReferenceDefaults.of(world, position, *terms):
        claim, cover = defaults.mean_claim(), defaults.mean_cover(quiet.cover)
        return replace(quiet, claim=claim, cover=cover, defaults=defaults)
    return quiet


def _net_of_margin(world: World, position: Position, learner: Learner) -> Exposure:
    netting_set = position.netting_set
    csa, margin, xp = netting_set.csa or _NO_CSA, netting_set.margin, world.backend.xp
    value, closed, outlook = values_of(world, position)
    nothing = xp.zeros((1, 2, world.paths))
    jump = world.jump(netting_set.counterparty)
    jumped = values_after_jump(world, position, jump) if position.feels(jump) else closed
    if netting_set.csa is None and not margin.currencies():
        return Exposure(value, closed, value, jumped, closed, nothing, outlook)

    balances, lender = _Balances(world, position, csa), csa.im_funding == "specialist_lender"
    gap = None
    if csa.posted_im_level or csa.received_im_level or lender:
        gap = gap_of(world, position, learner, value, closed, outlook)

    noise = np.zeros((3, position.grid.nodes, 2, BATCHES))
    of_received, of_posted, of_funded = noise

    def initial(held: Mapping[str, float], level: float | None, sign: float, own: Floats) -> Array:
        if gap is None or level is None:
            return balances.as_they_are(held)
        ruled = gap.quantile(level, sign, own)
        own *= balances.ruled_share()[:, :, None]
        return balances.then_by_rule(held, ruled)

    received = initial(margin.initial_received, csa.received_im_level, 1.0, of_received)
    posted = funded = nothing
    if csa.posted_im_level or any(margin.initial_posted.values()):
        posted = initial(margin.initial_posted, csa.posted_im_level, -1.0, of_posted)
        # A lender is paid on more margin only where the loss would reach it.
        of_funded += of_posted * (1 - (csa.posted_im_level or 0) if lender else 1)
        funded = gap.consumed(posted, of_funded) if gap and lender else posted
    if csa.variation_margin:
        ruled = variation_by_rule(world, position, csa, value, outlook)
        held = balances.then_by_rule(margin.variation, ruled)
    else:
        held = balances.as_they_are(margin.variation)
    if jumped is not closed:
        # Margin was called before the jump, and moves only with the currency that it is held in.
        gains = balances.gain(jump, margin.variation, held, csa.variation_margin)
        gains += balances.gain(jump, margin.initial_received, received, bool(csa.received_im_level))
        received += gains - (jumped - closed)  # It enters the claim and nothing else.
    cover = xp.empty_like(value)
    world.backend.run(_net, world.paths, value, closed, posted, held, received, cover)
    if gap is None:
        return Exposure(value, closed, held, received, cover, funded, outlook)
    # More margin lessens a loss only on the paths that have one.
    for own, short in ((of_received, received > 0), (of_posted, cover < 0)):
        own *= -world.backend.to_host(short.mean(axis=2))[:, :, None]
    return Exposure(value, closed, held, received, cover, funded, outlook, noise)
