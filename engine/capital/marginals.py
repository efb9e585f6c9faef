"""How today's FVA and KVA respond to a small change in each scenario, from a finished sweep."""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.capital import sweep as balance
from engine.capital.sweep import BookAtNode
from engine.simulation.grid import BEFORE
from engine.simulation.intensities import row_at
from engine.simulation.world import World


@dataclass(frozen=True)
class Marginals:
    """Per scenario; their means over scenarios are derivatives."""

    funding: Array
    """[node, side, draw, path]: of FVA, by the funding need in a cell."""
    losses: Array
    """[node, FVA or KVA, draw, path]: through EC, by the loss over the step that follows a node."""


class MarginalsRecorder:
    """Keeps the few bits of each node that decide the marginals."""

    def __init__(self, world: World) -> None:
        xp, shape = world.backend.xp, (world.grid.nodes, world.default_draws * world.paths)
        self._world = world
        self._borrows = xp.zeros((shape[0], 2, shape[1]), bool)
        self._paid_for, self._in_tail = xp.zeros(shape, bool), xp.zeros(shape, bool)

    def record(self, book: BookAtNode) -> None:
        node, shortfall = book.node, book.shortfall
        self._borrows[node] = book.balances[balance.BORROWING_BEFORE :] > 0
        self._paid_for[node] = shortfall.capital > book.balances[balance.KVA]
        # The slack keeps an atom at the quantile in the tail, whatever the fit's last digits.
        excess = book.year_loss - shortfall.quantile
        self._in_tail[node] = excess > -1e-3 * shortfall.capital

    def marginals(self) -> Marginals:
        world, funding = self._world, self._funding()
        shape = world.grid.nodes, 2, world.default_draws, world.paths
        return Marginals(funding.reshape(shape), self._losses(funding).reshape(shape))

    def _funding(self) -> Array:
        world, xp = self._world, self._world.backend.xp
        bank, loss = world.bank_intensity, world.loss_given_default(world.portfolio.bank)
        weights, left = xp.zeros(self._borrows.shape, np.float32), xp.ones(self._borrows.shape[2])
        for node, cells in enumerate(bank.cells(world.grid).tolist()):
            moving = xp.tile(bank.moving[row_at(bank.moving, node)], world.default_draws)
            for side, (fixed, length) in enumerate(cells, start=BEFORE):
                # FVA funds itself, so each cost is worth less the more borrowing came before it.
                cost = (
                    left
                    * loss
                    * xp.maximum(fixed + length * moving, 0.0)
                    * self._borrows[node, side]
                )
                weights[node, side], left = cost, left - cost
        return weights

    def _losses(self, funding: Array) -> Array:
        world, xp, grid = self._world, self._world.backend.xp, self._world.grid
        weights, left = xp.zeros(funding.shape, np.float32), xp.ones(funding.shape[2])
        spans = zip(grid.lengths.sum(axis=1), grid.a_year_on(), strict=True)
        for node, (years, end) in enumerate(spans):
            paid = left * -math.expm1(-world.portfolio.hurdle_rate * years) * self._paid_for[node]
            left -= paid
            by_capital = xp.stack([-funding[node].sum(axis=0) * self._paid_for[node], paid])
            tail = by_capital * self._in_tail[node] / (1 - world.portfolio.es_level)
            whole, tail = math.floor(end), tail.astype(np.float32)
            weights[node:whole] += tail
            weights[whole] += float(end - whole) * tail
        return weights
