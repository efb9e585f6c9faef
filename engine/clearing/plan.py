"""A clearing service made ready for simulation: whose books it holds, and for how long."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.clearing.accounts import cleared_clients
from engine.clearing.terms import Members
from engine.exposure.claims import Claims, claims_of
from engine.exposure.position import Position
from engine.flows import flows_of
from engine.portfolio import Deal, Portfolio
from engine.shocks import shocks_of
from engine.simulation.factors import Factors
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR

OWN, CLIENTS, MEMBERS = range(3)
"""The accounts at a service: the bank's two, and then one for each other member."""


class Holding(NamedTuple):
    """A netting set whose deals lie in one of the bank's accounts."""

    account: int
    position: Position
    """As if its client were alive."""
    leaves_in: int | None = None
    """The days until its client, who has defaulted, is closed out."""

    @property
    def sign(self) -> float:
        """Of the account's value, against the set's."""
        return 1.0 if self.account == OWN else -1.0


class Clearing:
    def __init__(
        self, name: str, portfolio: Portfolio, factors: Factors, positions: Mapping[str, Position]
    ) -> None:
        """`positions` holds those of the sets that are cleared at the service."""
        self.service, self._portfolio, self._factors = portfolio.services[name], portfolio, factors
        holdings = [Holding(OWN, positions[name])] if name in positions else []
        for client in cleared_clients(name, portfolio):
            if (position := positions[client.name]).in_close_out:
                live = Position(replace(client, defaulted_on=None), portfolio, factors)
                holdings.append(Holding(CLIENTS, live, position.last_day))
            else:
                holdings.append(Holding(CLIENTS, position))
        self.clients_value = math.fsum(h.position.clean_value for h in holdings if h.account)
        self.holdings = [holding for holding in holdings if holding.position.gross]
        """The bank's own comes first."""
        self.days, self.names = self.service.rules.margin_period_days, self.service.standing
        self.closing = {n: day for n, day in self.service.in_default.items() if n in self.names}
        elapsed = min(((portfolio.date - day).days for day in self.closing.values()), default=0)
        self.closed_in = max(self.days - elapsed, 0)
        """The days until the members that are `closing` have all been closed out."""
        owing = self.closing and (self.holdings or self.contracts)
        at_stake = self.service.contribution if owing else 0.0
        self.gross = math.fsum(holding.position.gross for holding in self.holdings) + at_stake
        """Zero if the service can cost the bank nothing more."""
        last_days = [holding.position.last_day for holding in self.holdings]
        last_day = max([*last_days, self.closed_in if at_stake else 0])
        self.grid = Grid.through(last_day, portfolio.model.steps_per_year)
        """After it the bank has no part in the fund."""

    @property
    def members(self) -> Members:
        assert self.service.members, "a cleared deal is refused until the members are known"
        return self.service.members

    @cached_property
    def contracts(self) -> dict[str, Deal]:
        """Those that a standing member holds."""
        held = {c for name in self.names for c, n in self.members.positions[name].items() if n}
        return {name: Deal(name, self.members.contracts[name]) for name in sorted(held)}

    def claims_of(self, contract: str) -> list[Claims]:
        """Margin covers an amount that is already fixed, so a past fixing need not be known."""
        deals, portfolio = [self.contracts[contract]], self._portfolio
        flows = flows_of(deals, self.service.name, portfolio, portfolio.date, needs_fixings=False)
        return claims_of(flows, portfolio, self._factors)

    def presence(self, holding: Holding, grid: Grid) -> Floats:
        """[node]: the chance that a set's deals are still in the account."""
        if holding.account == OWN:
            return np.ones(grid.nodes)
        if holding.leaves_in is not None:
            return np.where(grid.times <= holding.leaves_in / DAYS_PER_YEAR, 1.0, 0.0)
        shocks = shocks_of(holding.position.netting_set.counterparty, self._portfolio)
        hazard: Floats = np.sum([shock.hazard.integral(grid.times) for shock in shocks], axis=0)
        return np.exp(-hazard)
