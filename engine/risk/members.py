"""What the other members of a service have put up, and what a shock leaves them owing."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from engine.clean import present_values
from engine.clearing import losses
from engine.clearing.moves import FEW_PATHS
from engine.clearing.plan import MEMBERS, Clearing
from engine.clearing.waterfall import pro_rata
from engine.compute.backend import backend_named
from engine.exposure.position import Position
from engine.flows import flows_of
from engine.portfolio import Deal, Portfolio
from engine.run import Run
from engine.simulation.factors import Factors
from engine.validation.services import house_of, only_at


class Collateral(NamedTuple):
    initial_margin: float
    contribution: float


@dataclass(frozen=True)
class Cover:
    """What a service's rules ask for today. The books do not know what a member really posted."""

    members: dict[str, Collateral]
    equity: float

    @classmethod
    def of(cls, service: str, portfolio: Portfolio, backend: str) -> Self | None:
        """None if nothing of the bank's is at stake there, since the fund is then not sized."""
        # With no deals, it takes a default to put the contribution at stake. Margins do not change.
        terms = portfolio.services[service]
        terms = replace(terms, in_default=dict.fromkeys(terms.standing[:1], portfolio.date))
        portfolio = replace(portfolio, services={service: terms})
        model = portfolio.model.model_copy(update={"paths": min(portfolio.model.paths, FEW_PATHS)})
        run = Run(only_at(service, replace(portfolio, model=model)), backend_named(backend))
        if not run.services:
            return None
        house = house_of(run, *run.services)
        margins, calls = house.today()[:, losses.MARGIN], house.calls()
        held = np.column_stack([margins, pro_rata(calls["fund"], margins)])[MEMBERS:].tolist()
        by_name = zip(house.clearing.names, held, strict=True)
        return cls({name: Collateral(*own) for name, own in by_name}, calls["equity"])


def members_values(service: str, before: Portfolio, after: Portfolio) -> dict[str, float]:
    """Each standing member's book in the market of `after`, with the fixings of `before`."""
    factors, sets = Factors(after.model, after.date), only_at(service, after).netting_sets
    positions = {name: Position(own, after, factors) for name, own in sets.items()}
    clearing = Clearing(service, after, factors, positions)
    banks = math.fsum(holding.sign * holding.position.clean_value for holding in clearing.holdings)
    values = {name: _value(own, service, before, after) for name, own in clearing.contracts.items()}
    members, shares = clearing.members, clearing.members.shares
    return {
        name: math.fsum(members.positions[name].get(c, 0.0) * own for c, own in values.items())
        - shares[name] * banks
        for name in clearing.names
    }


def _value(contract: Deal, service: str, before: Portfolio, after: Portfolio) -> float:
    """A contract keeps no fixings, and one taken from a shocked curve would move a known coupon."""
    was, now = (
        flows_of([contract], service, own, own.date, needs_fixings=False) for own in (before, after)
    )
    pairs = zip(was.by_currency, now.by_currency, strict=True)
    fixed = [replace(part, known=earlier.known) for earlier, part in pairs]
    return float(present_values(replace(now, by_currency=fixed), 1, after)[0])
