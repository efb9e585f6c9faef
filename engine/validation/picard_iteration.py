"""Picard iteration on the coupled equations, as a plain twin of the backward sweep.

At a node, an iterate needs only the previous iterate at that node and at later ones. So all of
them go back through the nodes together, and each holds a year of its loss process, not all dates.
"""

import math
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Floats
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.capital.fits import BookFits
from engine.gathering import Gathered
from engine.learning.learner import Learner
from engine.options import Progress
from engine.run import Run
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.world import World

FIGURES = ("fva", "ec", "kva")

_FVA, _FVA_RESERVES_ONLY, _KVA = range(3)
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Iteration:
    """Arrays are [iterate, figure, ...]. Iterate 0 has no capital."""

    means: Floats
    """[iterate, figure, node]. At node 0 they are today's figures."""
    swept: Floats
    """[figure, node]: the same from the one sweep."""
    distances: Floats
    """The mean absolute gap to the sweep over all scenarios and dates, as a share of the mean."""
    changes: Floats
    """The same between the last two iterates, by figure."""


class _Date:
    """What every iterate is given at a node."""

    def __init__(self, world: World, node: int, described: tuple[Array, Array, Array]) -> None:
        xp, bank, portfolio = world.backend.xp, world.bank_intensity, world.portfolio
        self.node, lengths = node, world.grid.lengths[node].tolist()
        self.totals, self.guess, self.features = described
        self.hurdles = [portfolio.hurdle_rate * length for length in lengths]
        moving = xp.tile(bank.moving[node if bank.moves else 0], world.default_draws)
        self.spreads = [
            world.loss_given_default(portfolio.bank) * xp.maximum(fixed + length * moving, 0.0)
            for fixed, length in zip(bank.fixed[node].tolist(), lengths, strict=True)
        ]
        self.needs = [
            self.totals[row] - self.totals[total.RESERVE]
            for row in (total.NEED_BEFORE, total.NEED_AFTER)
        ]
        """By cell, less the reserves for clients."""


class _Year:
    """Increments over a year, of a process that arrives from its last node back."""

    def __init__(self, world: World) -> None:
        self._xp, self._ends = world.backend.xp, world.grid.a_year_on()
        self._turns = _GOLDEN * self._xp.arange(world.default_draws * world.paths) % 1.0
        self._later: dict[int, list[Array]] = {}

    def after(self, node: int, processes: list[Array]) -> list[Array]:
        self._later[node], end = processes, float(self._ends[node])
        early, late = self._later[math.floor(end)], self._later[math.ceil(end)]
        self._later = {at: kept for at, kept in self._later.items() if at <= math.ceil(end)}
        # Scenarios take the node before or after the year's end as they do in the sweep.
        takes_late = self._turns < end % 1.0
        return [
            self._xp.where(takes_late, b, a) - now
            for now, a, b in zip(processes, early, late, strict=True)
        ]


class _Iterate:
    def __init__(self, learner: Learner, world: World, tail_features: int) -> None:
        self._fits, self._xp = BookFits(learner, world, tail_features), world.backend.xp
        self.paid = self._xp.zeros((3, world.default_draws * world.paths))
        """Funding and hurdle payments, summed back from the last node."""

    def expect(self, date: _Date) -> Array:
        """Fit the later payments. Returns by how much the funding costs exceed their fit."""
        self._later = self._xp.maximum(self._fits.to_go(date.node, date.features, self.paid), 0.0)
        return self.paid[_FVA] - self._later[_FVA]

    def capital(self, date: _Date, loss: Array, jumps: Array) -> Array:
        return self._fits.shortfall(date.node, date.guess, loss, jumps).capital

    def pay(self, date: _Date, capital: Array) -> Array:
        """[figure, scenario]: KVA given the capital, and then FVA given both."""
        xp, spread, need = self._xp, date.spreads[AFTER], date.needs[AFTER]
        kva = self._solved(self._later[_KVA], date.hurdles[AFTER], capital)
        at_risk = xp.maximum(capital, kva)
        fva = self._solved(self._later[_FVA], spread, need - at_risk)
        reserves_only = self._solved(self._later[_FVA_RESERVES_ONLY], spread, need)
        for side in (AFTER, BEFORE):
            spread, need = date.spreads[side], date.needs[side]
            self.paid[_KVA] += date.hurdles[side] * (at_risk - kva)
            self.paid[_FVA] += spread * xp.maximum(need - at_risk - fva, 0.0)
            self.paid[_FVA_RESERVES_ONLY] += spread * xp.maximum(need - reserves_only, 0.0)
        if date.node == 0:
            fva, kva = (xp.full(len(fva), float(self.paid[row].mean())) for row in (_FVA, _KVA))
        return xp.stack([fva, capital, kva])

    def _solved(self, later: Array, rate: Array, base: Array) -> Array:
        """The root of x = later + rate (base - x)⁺."""
        return self._xp.maximum(later, (later + rate * base) / (1.0 + rate))


def _untrained(run: Run) -> Learner:
    """Of the run's kind, with estimates that the run does not keep."""
    learner = run.learner("picard")
    del run.estimates["picard"]
    return learner


def iterate(gathered: Gathered, iterations: int, progress: Progress) -> Iteration:
    run, (sweep, books) = gathered.run, gathered.sweep()
    world, backend, xp = run.world, run.world.backend, run.world.backend.xp
    nodes, scenarios, year = world.grid.nodes, world.default_draws * world.paths, _Year(world)
    iterates = [
        _Iterate(_untrained(run), world, sweep.tail_features) for _ in range(iterations + 1)
    ]
    shape = len(iterates), len(FIGURES), nodes
    means, gaps, swept, moves = *np.zeros((2, *shape)), *np.zeros((2, *shape[1:]))
    costs, jumps = xp.zeros((2, scenarios))

    for node in reversed(range(nodes)):
        progress("Picard iteration", nodes - 1 - node, nodes)
        date, book = _Date(world, node, sweep.described(node)), next(books)
        costs += date.totals[total.COST]
        jumps += date.totals[total.SURPRISE]
        # Up to a constant, L is the reserves less all that is still to be paid.
        uncovered = date.totals[total.RESERVE] - costs
        losses = [uncovered - each.expect(date) for each in iterates]
        year_jumps, *year_losses = year.after(node, [-jumps, *losses[:-1]])

        held = book.balances
        target = xp.stack([held[balance.FVA], book.shortfall.capital, held[balance.KVA]])
        if node == 0:
            today = sweep.figures(book)
            target = xp.asarray([[today[figure].mean()] for figure in FIGURES])
        swept[:, node] = backend.to_host(target.mean(axis=1))
        found = iterates[0].pay(date, xp.zeros(scenarios))
        for k, each in enumerate(iterates):
            if k:
                capital = each.capital(date, year_losses[k - 1], year_jumps)
                previous, found = found, each.pay(date, capital)
            means[k, :, node] = backend.to_host(found.mean(axis=1))
            gaps[k, :, node] = backend.to_host(abs(found - target).mean(axis=1))
        moves[:, node] = backend.to_host(abs(found - previous).mean(axis=1))

    # A figure that is next to nothing is measured against one unit of money.
    weights = world.grid.lengths.sum(axis=1) / world.grid.lengths.sum()
    sizes = np.maximum(swept @ weights, 1.0)
    return Iteration(means, swept, gaps @ weights / sizes, moves @ weights / sizes)
