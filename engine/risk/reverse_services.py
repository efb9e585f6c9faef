"""A clearing service on fresh paths: what the bank borrows for it, and whose default it pays."""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.clearing import losses
from engine.clearing.defaults import MemberDefaults
from engine.clearing.house import House
from engine.clearing.plan import MEMBERS
from engine.clearing.terms import client_account

_TINY = 1e-60


class ServiceHistory:
    """Up to a node, or to the end of the bank's deals there."""

    def __init__(self, house: House, nodes: int) -> None:
        self._house, world = house, house.world
        # The cell after the horizon's node is part of that date's need.
        steps = range(min(nodes, house.grid.nodes - 1))
        shape = 2 * len(steps) + 1, world.default_draws, world.paths
        self._refills, self._margins, self._contributions = world.backend.xp.zeros((3, *shape))
        for step in steps:
            part, cells = house.over(range(step, step + 1)), slice(2 * step + 1, 2 * step + 3)
            self._refills[cells] = part.amounts[:, :, losses.DRAWN]
            self._contributions[cells] = part.amounts[:, :, losses.CONTRIBUTION]
            self._margins[cells] = part.margins.sum(axis=1, keepdims=True)
        self._cells = min(2 * nodes - 1, len(self._refills))

    def add_posted(self, posted: Array) -> None:
        """To [node, side, draw, path]. What is actually posted holds until the next call."""
        house, book = self._house, self._house.world.portfolio
        service = house.clearing.service
        names = {service.name, client_account(service.name)} & book.netting_sets.keys()
        actual = sum(book.worth(book.netting_sets[name].margin.initial_posted) for name in names)
        for cell in range(1, min(len(self._margins), 2 * len(posted))):
            share, due = (
                house.until_call.flat[cell],
                self._margins[cell] + self._contributions[cell],
            )
            posted[divmod(cell, 2)] += share * (actual + service.contribution) + (1 - share) * due

    def defaults(self) -> Iterator[tuple[str, Ints, Ints, Floats]]:
        """Each member, the scenarios of its default, the node by which it came, and the refill.

        Members that go together share the refill by what each owed beyond its collateral.
        """
        house, host = self._house, self._house.world.backend.to_host
        gone = host(MemberDefaults(house.world, house.clearing).gone)
        refills, ratios = map(host, (self._refills, self._contributions / (self._margins + _TINY)))
        breaches, found = np.zeros(refills.shape), []
        for account, name in enumerate(house.clearing.names, start=MEMBERS):
            draw, path = np.nonzero(gone[:, account] < self._cells)
            cell = gone[draw, account, path].astype(np.int64)
            margin, owed = (host(a)[cell // 2, cell % 2, path] for a in house.margined(account)[:2])
            breach = np.maximum(owed - margin * (1 + ratios[cell, draw, path]), _TINY)
            breaches[cell, draw, path] += breach
            found.append((name, (cell, draw, path), breach))
        for name, at, breach in found:
            cell, draw, path = at
            scenarios = draw * house.world.paths + path
            yield name, scenarios, (cell + 1) // 2, refills[at] * breach / breaches[at]
