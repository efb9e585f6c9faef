"""What a new deal costs all the members together, for each member who might take it."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.ccp.capital import Estimates, economic_capital, kva, simulate_years
from engine.ccp.margin_funding import Funding, margin_costs
from engine.ccp.terms import ClearingHouse, place_of
from engine.errors import refusal

_MOST_UNITS = 1e16


@dataclass(frozen=True)
class DealCosts:
    """Each is [taker]: a change in the sum over all members. Only KVA's is simulated."""

    takers: list[str]
    cva: Floats
    mva: Floats
    kva: Estimates

    @property
    def ftp(self) -> Estimates:
        return Estimates(self.cva + self.mva + self.kva.values, self.kva.covariance)

    @property
    def above_cheapest(self) -> Estimates:
        """On common scenarios, its error may be far below that of either cost."""
        each = np.eye(len(self.takers))
        return self.ftp.combined(each - each[self.ftp.values.argmin()])


def deal_costs(
    house: ClearingHouse, units: float, other_side: str, funding: Funding, paths: int, seed: int
) -> DealCosts:
    """The taker's position rises by `units`, and that of `other_side` falls by as much.

    The live members' contributions sum to the fund, so their KVAs sum to the house's.
    """
    if not 0 < abs(units) < _MOST_UNITS:
        remedy = "Give the units that the taker buys, or a negative number for a sale."
        raise refusal("units", f"A deal cannot have {units:g} units.", remedy)
    other, each = place_of(other_side, house.names, "other_side"), np.eye(len(house.members))
    takers = [name for name in house.names if name != other_side]
    after = house.positions + units * (np.delete(each, other, axis=0) - each[other])
    holdings = [house.positions, *after]
    costs = [margin_costs(house.holding(held)) for held in holdings]
    years = simulate_years(house, paths, seed)
    capital = [economic_capital(year, holdings, house.fund.es_level) for year in years]
    cva, mva = np.transpose([(own.cva.sum(), own.mva[funding].sum()) for own in costs])
    return DealCosts(takers, cva[1:] - cva[0], mva[1:] - mva[0], kva(house, capital).changes())
