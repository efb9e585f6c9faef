"""At the node where paths part: each learned figure, and what it goes on to cost on each future."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.exposure import profile as field
from engine.exposure.profile import ClientProfile
from engine.gathering import Gathered
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.intensities import row_at


class Pair(NamedTuple):
    """Both are [draw x path]. A perfect `fit` is the conditional mean of `label`."""

    fit: Array
    label: Array


def book_pairs(gathered: Gathered, node: int) -> Iterator[tuple[str, Pair]]:
    """The costs are summed here from their definitions, not read from the sweep's own labels."""
    world = gathered.run.world
    xp, portfolio, bank = world.backend.xp, world.portfolio, world.bank_intensity
    cells, bank_loss = bank.cells(world.grid), world.loss_given_default(portfolio.bank)
    losses, funding, capital = xp.zeros((3, world.default_draws * world.paths))
    for book in gathered.sweep()[1]:
        # Less the surprise, whose mean is zero, the costs have little of the defaults' noise.
        losses += book.totals[total.COST] - book.totals[total.SURPRISE]
        at_risk = xp.maximum(book.shortfall.capital - book.balances[balance.KVA], 0.0)
        moving = xp.tile(bank.moving[row_at(bank.moving, book.node)], world.default_draws)
        for side in (AFTER,) if book.node == node else (AFTER, BEFORE):
            fixed, length = cells[book.node, side].tolist()
            spread = bank_loss * xp.maximum(fixed + length * moving, 0.0)
            funding += spread * book.balances[balance.BORROWING_BEFORE + side]
            capital += portfolio.hurdle_rate * length * at_risk
        if book.node == node:
            yield "reserve", Pair(book.totals[total.RESERVE], losses)
            yield "fva", Pair(book.balances[balance.FVA], funding)
            yield "kva", Pair(book.balances[balance.KVA], capital)
            yield "ec", Pair(book.shortfall.capital, book.shortfall.label)
            return


def client_pair(profile: ClientProfile, node: int) -> Pair:
    """One client's part of the book's reserve, or a service's. The node is on its grid."""
    if (by_draw := profile.by_draw) is not None:
        costs = by_draw[node:, field.DRAWN_COST] - by_draw[node:, field.DRAWN_SURPRISE]
        held = by_draw[node, field.DRAWN_RESERVE].astype(np.float64)
        return Pair(held.reshape(-1), costs.sum(axis=0, dtype=np.float64).reshape(-1))
    fields, step = profile.fields, profile.default_step
    label = 0.0 * step
    for later in range(node, profile.nodes):
        costs = fields[later, field.CARRY] + fields[later, field.EXPECTED_JUMP]
        label += (step >= later) * costs + (step == later) * fields[later, field.RESERVE]
    fit = (step >= node) * fields[node, field.RESERVE].astype(np.float64)
    return Pair(fit.reshape(-1), label.reshape(-1))
