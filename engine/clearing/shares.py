"""A service's costs, shared among the deals cleared there.

The bank's contribution, and so its share of the losses, go with its initial margin. So all follow
each deal's marginal part of that margin over the years.
"""

import numpy as np

from engine.arrays import Floats
from engine.capital.contributions import Contributions, fitted_to
from engine.capital.marginals import Marginals
from engine.clearing.margins import law_of
from engine.clearing.moves import Accounts
from engine.clearing.plan import CLIENTS, OWN, Clearing, Holding
from engine.clearing.terms import client_account
from engine.exposure import profile as field
from engine.exposure.by_deal import weighted_values
from engine.exposure.claims import claims_of
from engine.exposure.profile import ClientProfile
from engine.flows import outstanding_flows
from engine.simulation.world import World


def service_contributions(
    world: World, clearing: Clearing, profile: ClientProfile, marginals: Marginals
) -> dict[str, Contributions]:
    """By netting set. What the client account costs goes to the clients' deals."""
    name, accounts = clearing.service.name, Accounts(world, clearing, clearing.grid)
    parts = [_margin_years(world, clearing, accounts, account) for account in (OWN, CLIENTS)]
    own, clients = (
        {figure: float(batches.mean()) for figure, batches in profile.sets[key].batches.items()}
        for key in (name, client_account(name))
    )
    everyone, on_margins = np.concatenate(parts), (own["mva"] - own["fund_mva"], clients["mva"])
    shares = fitted_to(1.0, everyone)
    by_account = zip(parts, on_margins, strict=True)
    mva = np.concatenate([cost * fitted_to(1.0, part) for part, cost in by_account if len(part)])
    # The rest is the fund's, and that of margin left in an account that has no deals.
    mva += (own["mva"] + clients["mva"] - mva.sum()) * shares
    funding, capital = _through_capital(world, profile, marginals)
    columns = np.stack([own["cva"] * shares, mva, funding * shares, capital * shares])
    sets = [holding.position.netting_set for holding in clearing.holdings]
    by_set = np.split(columns, np.cumsum([len(s.deals) for s in sets])[:-1], axis=1)
    return {s.name: Contributions(*rows) for s, rows in zip(sets, by_set, strict=True)}


def _margin_years(world: World, clearing: Clearing, accounts: Accounts, account: int) -> Floats:
    """By deal: its part of the account's mean margin, integrated over time.

    A deal's part of a quantile is its regression on the account's move, as for normal moves.
    """
    xp, grid, portfolio = world.backend.xp, clearing.grid, world.portfolio
    holdings = [holding for holding in clearing.holdings if holding.account == account]
    if not (move := accounts.move(accounts.banks[account])):
        return np.zeros(sum(len(holding.position.netting_set.deals) for holding in holdings))
    law = law_of(world, move, clearing.service.rules.im_level)
    weights = move.owed / (law.deviation(world, move.volatility) + 1e-30)
    years = xp.asarray(grid.lengths * law.margin * law.mean_deviation)[:, :, None]
    weights *= years / ((weights * move.owed).mean(axis=2, keepdims=True) + 1e-30)

    def of(holding: Holding) -> Floats:
        netting_set = holding.position.netting_set
        flows = outstanding_flows(netting_set, portfolio)
        claims = claims_of(flows, portfolio, world.factors, merge=False)
        held = xp.asarray(holding.sign * clearing.presence(holding, grid))[:, None, None] * weights
        now, later = (
            weighted_values(world, claims, len(netting_set.deals), grid, held[:, None], days)
            for days in (0, clearing.days)
        )
        owed: Floats = (now - later)[:, 0]
        return owed

    return np.concatenate([of(holding) for holding in holdings])


def _through_capital(world: World, profile: ClientProfile, marginals: Marginals) -> list[float]:
    """What the whole service adds to FVA and to KVA: its reserve funds, and its loss is at risk."""
    by_draw, totals = profile.by_draw, world.backend.xp.zeros(2)
    assert by_draw is not None
    for node in range(profile.nodes - 1):
        reserve, later = by_draw[node : node + 2, field.DRAWN_RESERVE]
        loss = by_draw[node, field.DRAWN_COST] + later - reserve
        totals += (marginals.losses[node] * loss).mean(axis=(1, 2), dtype=np.float64)
        totals[0] -= (marginals.funding[node].sum(axis=0) * reserve).mean(dtype=np.float64)
    return [float(total) for total in world.backend.to_host(totals)]
