"""One run of the engine: map over the clients, sum them, and sweep back through time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from engine.capital.population import Population
from engine.capital.sweep import BookAtNode, Sweep
from engine.checks import check_portfolio
from engine.compute.backend import Backend
from engine.errors import Problem, Refusal, refuse_any
from engine.exposure.claims import AMOUNT
from engine.exposure.client import profile_client
from engine.exposure.close_out import profile_close_out
from engine.exposure.position import Position
from engine.exposure.profile import ClientProfile, SetSummary
from engine.learning.learner import Estimates, Learner
from engine.memory import bytes_per_path, require_fit
from engine.portfolio import Portfolio
from engine.shocks import shocks_of
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.world import World

Progress = Callable[[str, int, int], None]
"""Told the stage, the work done and the work in all."""


class Run:
    def __init__(
        self,
        portfolio: Portfolio,
        backend: Backend,
        progress: Progress | None,
        estimates: dict[str, Estimates] | None = None,
    ) -> None:
        """Given the `estimates` of another run, it applies them to its own paths."""
        self.estimates = {} if estimates is None else estimates
        check_portfolio(portfolio)
        self.portfolio, self.progress = portfolio, progress or (lambda *_: None)
        factors, model = Factors(portfolio.model), portfolio.model
        self.positions = self._positions(factors)
        self.clients: dict[str, list[Position]] = defaultdict(list)
        """The positions that default together. Each set in close-out stands alone."""
        # Sets that share a margin period share its branch of the paths, so they go together.
        for name, position in sorted(self.positions.items(), key=lambda item: item[1].days_at_risk):
            if position.in_close_out and position.netting_set.deals:
                self.clients[f"close-out:{name}"].append(position)
            elif position.claims:
                self.clients[f"client:{position.netting_set.counterparty}"].append(position)

        exposed = [position for positions in self.clients.values() for position in positions]
        grid = Grid(model.steps_per_year, max((p.grid.nodes for p in exposed), default=1))
        sources = sorted({source for position in exposed for source in position.sources}, key=repr)
        names = {p.netting_set.counterparty for p in exposed if not p.in_close_out}
        common = {s.key: s for name in names for s in shocks_of(name, portfolio)[1:]}
        self.shocks = [common[key] for key in sorted(common)]
        sizes = grid.nodes, len(sources), len(self.clients), len(self.shocks)
        require_fit(model, bytes_per_path(model, *sizes))
        self.world = World(portfolio, backend, grid, factors, sources)
        self.sets: dict[str, SetSummary] = {}

    def _positions(self, factors: Factors) -> dict[str, Position]:
        positions, sets = {}, self.portfolio.netting_sets
        problems: list[Problem] = []
        for done, name in enumerate(sorted(sets)):
            self.progress("cash flows", done, len(sets))
            try:
                positions[name] = Position.of(sets[name], self.portfolio, factors)
            except Refusal as refusal:
                problems += refusal.problems
        refuse_any(problems)
        return positions

    def learner(self, key: str) -> Learner:
        return Learner(self.world.backend, self.estimates.setdefault(key, {}))

    def profile(self, key: str) -> ClientProfile:
        positions, learner = self.clients[key], self.learner(key)
        if positions[0].in_close_out:
            return profile_close_out(self.world, positions[0], learner)
        return profile_client(self.world, positions, learner)

    def population(self) -> Population:
        gross = [_gross(positions) for positions in self.clients.values()]
        population = Population(self.world, [shock.key for shock in self.shocks], gross)
        for done, key in enumerate(self.clients):
            self.progress("clients", done, len(self.clients))
            profile = self.profile(key)
            self.sets |= profile.sets
            population.add(key, profile)
        population.settle()
        return population

    def sweep(self) -> tuple[Sweep, Iterator[BookAtNode]]:
        sweep = Sweep(self.world, self.population(), self.shocks, self.learner("bank"))
        return sweep, self._reported(sweep.nodes())

    def _reported(self, books: Iterator[BookAtNode]) -> Iterator[BookAtNode]:
        for done, book in enumerate(books, start=1):
            self.progress("capital", done, self.world.grid.nodes)
            yield book


def _gross(positions: Sequence[Position]) -> float:
    return sum(float(np.abs(c.rows[:, AMOUNT]).sum()) for p in positions for c in p.claims)
