"""The initial margin that a service asks for today, with no valuation of the book."""

from dataclasses import replace

from engine.clearing.margins import law_of
from engine.clearing.moves import FEW_PATHS, Accounts
from engine.clearing.plan import CLIENTS, OWN, Clearing
from engine.compute.backend import Backend
from engine.exposure.position import Position, sources_of
from engine.portfolio import NettingSet, Portfolio
from engine.simulation.factors import Factors
from engine.simulation.grid import AFTER, Grid
from engine.simulation.world import World


def initial_margin(account: NettingSet, portfolio: Portfolio, backend: Backend) -> float:
    """On one of the bank's accounts. It is the valuation's figure, from the same paths."""
    name, model = account.counterparty, portfolio.model
    factors, sets = (
        Factors(model, portfolio.date),
        {**portfolio.netting_sets, account.name: account},
    )
    positions = {
        n: Position(s, portfolio, factors) for n, s in sets.items() if s.cleared_at == name
    }
    clearing, today = Clearing(name, portfolio, factors, positions), Grid(model.steps_per_year, 2)
    sources = sources_of((holding.position for holding in clearing.holdings), portfolio, factors)
    few = model.model_copy(update={"paths": min(model.paths, FEW_PATHS)})
    world = World(replace(portfolio, model=few), backend, today, factors, sources)
    accounts = Accounts(world, clearing, today)
    if not (move := accounts.move(accounts.banks[OWN if account.name == name else CLIENTS])):
        return 0.0
    law = law_of(world, move, clearing.service.rules.im_level)
    return float((law.margin * law.mean_deviation)[0, AFTER])
