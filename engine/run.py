"""The plan of one run: the positions, who defaults together, and the world to value them in."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from engine.caching.cache import Cache
from engine.capital.population import Layout
from engine.checks import check_portfolio
from engine.clearing.plan import MEMBERS, Clearing
from engine.clearing.profile import profile_service
from engine.compute.backend import Backend, side_by_side
from engine.errors import Problem, Refusal, refuse_any
from engine.exposure.client import profile_client
from engine.exposure.close_out import profile_close_out
from engine.exposure.position import Outline, Position, sources_of
from engine.exposure.profile import ClientProfile
from engine.learning.choice import method_of
from engine.learning.learner import Estimates, Learner
from engine.memory import bytes_per_path, require_fit
from engine.options import Progress
from engine.portfolio import Portfolio
from engine.shocks import shocks_of
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.simulation.world import World

_MOST_LANES, _CLIENTS_A_LANE, _FEW_PATHS = 8, 4, 16_384


class Run:
    def __init__(
        self,
        portfolio: Portfolio,
        backend: Backend,
        progress: Progress | None = None,
        *,
        cache: Cache | None = None,
        outlines: Mapping[str, Outline] | None = None,
        estimates: dict[str, Estimates] | None = None,
    ) -> None:
        """`outlines` are by a set's digest. Given `estimates`, it applies them and fits nothing."""
        check_portfolio(portfolio, as_posted=False)
        self.portfolio, self.progress = portfolio, progress or (lambda *_: None)
        self.estimates = {} if estimates is None else estimates
        factors, model = Factors(portfolio.model, portfolio.date), portfolio.model
        self._method = method_of(model)
        self.positions = self._positions(factors, outlines or {})
        self.clients: dict[str, list[Position]] = defaultdict(list)
        """The positions that default together. Each set in close-out stands alone."""
        # Sets that share a margin period share its branch of the paths, so they go together.
        for name, position in sorted(self.positions.items(), key=lambda item: item[1].days_at_risk):
            if position.netting_set.faces_ccp:
                continue
            if position.in_close_out and position.netting_set.at_risk:
                self.clients[f"close-out:{name}"].append(position)
            elif position.gross:
                self.clients[f"client:{position.netting_set.counterparty}"].append(position)

        self.clearings = {
            name: Clearing(name, portfolio, factors, self.positions) for name in portfolio.services
        }
        self.services = {f"service:{n}": c for n, c in sorted(self.clearings.items()) if c.gross}
        """Those at which the bank has flows to come, or a loss to share."""
        self.keys = [*self.clients, *self.services]
        """Of all that has a profile."""

        exposed = [position for positions in self.clients.values() for position in positions]
        services = self.services.values()
        held = [*exposed, *(holding.position for c in services for holding in c.holdings)]
        lengths = [*(p.grid.nodes for p in exposed), *(c.grid.nodes for c in services)]
        grid = Grid(model.steps_per_year, max(lengths, default=1))
        contracts = (deal for clearing in services for deal in clearing.contracts.values())
        sources = sources_of(held, portfolio, factors, contracts)
        names = {p.netting_set.counterparty for p in exposed if not p.in_close_out}
        # The others' curves need not be bootstrapped while their figures are cached.
        names &= {name for shock in model.common_shocks for name in shock.names}
        common = {s.key: s for name in names for s in shocks_of(name, portfolio)[1:]}
        self.shocks = [common[key] for key in sorted(common)]
        gross = [math.fsum(p.gross for p in positions) for positions in self.clients.values()]
        gross += (clearing.gross for clearing in services)
        self.layout = Layout.of(grid.nodes, sorted(common), gross)

        sizes = {"sources": len(sources), "clients": len(self.keys), "shocks": len(self.shocks)}
        periods = len({*(p.days_at_risk for p in exposed), *(c.days for c in services)} - {0})
        margined = any(p.netting_set.csa or p.netting_set.margin.currencies() for p in exposed)
        room = backend.memory_bytes - (cache.memory_bytes if cache else 0)
        kinds = {"margined": margined, "contingent": not all(p.is_linear for p in exposed)}
        stakes = max((p.stakes for p in exposed), default=0)
        shape: dict[str, Any] = {"periods": periods, "stakes": stakes, **sizes, **kinds}
        shape["members"] = [MEMBERS + len(clearing.names) for clearing in services]
        self.bytes_per_path = partial(bytes_per_path, **shape)
        """Of this book, given a model and the nodes of its grid."""
        per_path = partial(self.bytes_per_path, model, grid.nodes)
        require_fit(model, per_path(), room)
        # With many paths the kernels are long, and one client at a time fills the cores.
        lanes = min(backend.threads, _MOST_LANES) if model.paths <= _FEW_PATHS else 1
        self._lanes = lanes if model.paths * per_path(lanes=lanes) <= room else 1
        self.world = World(portfolio, backend, grid, factors, sources, cache)

    def _positions(self, factors: Factors, outlines: Mapping[str, Outline]) -> dict[str, Position]:
        positions, sets = {}, self.portfolio.netting_sets
        problems: list[Problem] = []
        for done, name in enumerate(sorted(sets)):
            self.progress("cash flows", done, len(sets))
            # Outlines outlive a move in credit, on which a default swap's value depends.
            holds = outlines and not sets[name].references
            known = outlines.get(sets[name].digest) if holds else None
            try:
                positions[name] = Position(sets[name], self.portfolio, factors, known)
            except Refusal as refusal:
                problems += refusal.problems
        refuse_any(problems)
        return positions

    def learner(self, key: str) -> Learner:
        return Learner(self.world.backend, self.estimates.setdefault(key, {}), self._method)

    def profiles(
        self, keys: Sequence[str], find: Callable[[str], ClientProfile] | None = None
    ) -> Iterator[tuple[str, ClientProfile]]:
        """In order, several at a time. `find` stands in for `profile`."""
        lanes = min(self._lanes, len(keys) // _CLIENTS_A_LANE)
        found = side_by_side(self.world.backend, lanes, find or self.profile, keys)
        for done, key in enumerate(keys):
            self.progress("clients", done, len(keys))
            yield key, next(found)

    def profile(self, key: str) -> ClientProfile:
        if key in self.services:
            return profile_service(self.world, self.services[key], self.learner(key))
        positions, learner = self.clients[key], self.learner(key)
        if positions[0].in_close_out:
            return profile_close_out(self.world, positions[0], learner)
        return profile_client(self.world, positions, learner)
