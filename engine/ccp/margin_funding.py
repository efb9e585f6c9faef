"""What each member's default costs the house, and what its initial margin costs the member.

An unsecured lender prices the loss of the whole margin. A specialist lender, who posts the margin
and gets back what a default leaves of it, prices only the part that the gap consumes.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.ccp.shocks import Shocks
from engine.ccp.swap import Swap, gap_factors
from engine.ccp.terms import ClearingHouse

Funding = Literal["unsecured", "lender"]


@dataclass(frozen=True)
class MarginCosts:
    """Each is [member], today."""

    initial_margin: Floats
    cva: Floats
    mva: dict[Funding, Floats]


def at_default(swap: Swap, shocks: Shocks, years: float) -> Floats:
    """[member]: the mean of `Swap.at_risk` at its default, if it is alive after so many years.

    A period counts if the default comes before its fixing.
    """
    ahead = swap.fixings > years
    hazard = (shocks.integral(swap.fixings[ahead]) - shocks.integral(years)) @ shocks.hits
    return np.asarray(swap.notional * swap.spot * swap.weights[ahead] @ -np.expm1(-hazard))


def lender_recoveries(house: ClearingHouse) -> Floats:
    given = house.fund.lender_recovery
    return house.recoveries if given is None else np.full(len(house.members), given)


def margin_costs(house: ClearingHouse) -> MarginCosts:
    swap, size = Swap.of(house), np.abs(house.positions)
    margin, excess, positive = gap_factors(house, house.fund_margining, house.positions)
    exposed = size * at_default(swap, Shocks.of(house), 0.0)
    return MarginCosts(
        initial_margin=size * margin * swap.at_risk(0.0),
        cva=(1 - house.rules.recovery) * excess * exposed,
        mva={
            "unsecured": (1 - house.recoveries) * margin * exposed,
            "lender": (1 - lender_recoveries(house)) * (positive - excess) * exposed,
        },
    )
