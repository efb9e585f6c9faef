"""Each credit default swap's part of the losses in which its reference name defaults."""

from collections import defaultdict

import numpy as np

from engine.arrays import Array, Floats
from engine.capital.marginals import Marginals
from engine.contingent.credit.stakes import AT_ONCE, IN_MARGIN_PERIOD, Stake
from engine.exposure.reference_defaults import ReferenceDefaults


class ReferenceJumps:
    """Amounts are claims on the client, before its recovery."""

    def __init__(self, defaults: ReferenceDefaults, cells: Array, marginals: Marginals) -> None:
        """`cells` are those of the client's default."""
        world, xp = defaults.world, defaults.world.backend.xp
        self._defaults, self._drawn = defaults, defaults.drawn(cells)
        self.owing = self._drawn.claim > 0
        """[draw, path]: whether the client's default is a loss."""
        self.odds_of_loss = xp.zeros(defaults.claim.shape)
        """[node, side, path]: given its default."""
        self._odds: dict[tuple[str, int], Array] = defaultdict(float)
        for outcome in defaults.outcomes():
            odds = outcome.odds * (outcome.claim > 0)
            self.odds_of_loss += odds
            for death in outcome.dead.items():
                self._odds[death] = self._odds[death] + odds.astype(np.float32)
        step = xp.minimum((cells - 1) // 2, defaults.grid.nodes - 1)
        place = step, xp.arange(len(cells))[:, None], xp.arange(world.paths)
        tails = [marginals.losses[:, kind][place] for kind in range(2)]
        self._tails = xp.stack(tails) * self.owing / len(cells)

    def in_tails(self) -> Floats:
        """The whole claim, as FVA and KVA weigh it."""
        world = self._defaults.world
        totals = (self._tails * self._drawn.claim).sum(axis=(1, 2))
        means: Floats = world.backend.to_host(totals) / world.paths
        return means

    def by_deal(self, deals: int, density: Array) -> Floats:
        """[deal, CVA or FVA or KVA], given the chance of the client's default in each cell."""
        defaults, drawn = self._defaults, self._drawn
        world, swaps, parts = defaults.world, defaults.swaps, np.zeros((deals, 3))
        for reference, by_currency in swaps.by_name(world, defaults.grid):
            for row in (row for rows in by_currency.values() for row in rows):
                stake, own = Stake(swaps, reference, [row], defaults.days), parts[swaps.deal[row]]
                for when in (AT_ONCE, IN_MARGIN_PERIOD):
                    jump, death = (
                        stake.scale(defaults.market) * stake.jump(when),
                        (reference.name, when),
                    )
                    own[0] += float((density * self._odds[death] * jump).sum())
                    if death in drawn.dead:
                        lost = self._tails * drawn.dead[death] * jump[drawn.place]
                        own[1:] += world.backend.to_host(lost.sum(axis=(1, 2)))
        return parts / world.paths
