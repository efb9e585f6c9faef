"""What a netting set goes on to cost on each path, weighted by the chance that the client lives.

No default is drawn here, so CVA and MVA carry only the market's sampling error.
"""

from dataclasses import dataclass

from engine.arrays import Array
from engine.compute.kernel import kernel, shared
from engine.exposure.collateral import Exposure
from engine.simulation.grid import BEFORE, Grid
from engine.simulation.intensities import integral, row_at
from engine.simulation.world import World

CVA, MVA, FUNDING, LOSS_YEARS, CLAIM_YEARS, SQUARE_YEARS = range(6)
"""FUNDING is the set's funding cost as if alone. The last three are plain integrals over time."""


@dataclass(frozen=True)
class Costs:
    to_go: Array
    """[node, kind, path]: from each node on, given that the client is alive there."""
    first_to_default: Array
    """[CVA or DVA, path], from today."""


@shared
def odds_within(hazard: float) -> float:
    """1 - exp(-hazard), to fifth order."""
    return hazard / (1.0 + hazard * (0.5 + hazard / 12.0))


@kernel()
def _accumulate(
    lo: int,
    hi: int,
    client_loss: float,
    bank_loss: float,
    bank_cells: Array,
    bank_moving: Array,
    odds: Array,
    need: Array,
    claim: Array,
    cover: Array,
    posted: Array,
    to_go: Array,
    first: Array,
) -> None:
    last = to_go.shape[0] - 1
    for kind in range(to_go.shape[1]):
        for p in range(lo, hi):
            to_go[last, kind, p] = 0.0
    for cell in range(2 * last, 0, -1):
        node, side = cell // 2, cell % 2
        out = to_go[(cell - 1) // 2]
        later = to_go[node] if side == BEFORE else out
        fixed, length = bank_cells[node, side, 0], bank_cells[node, side, 1]
        moving, dies, owed = (
            bank_moving[row_at(bank_moving, node)],
            odds[node, side],
            claim[node, side],
        )
        funded, covered, margin = (
            need[node, side],
            cover[node, side],
            posted[row_at(posted, node)][side],
        )
        if side == BEFORE:
            for kind in range(to_go.shape[1]):
                for p in range(lo, hi):
                    out[kind, p] = later[kind, p]
        for p in range(lo, hi):
            hazard, q = integral(fixed, length, moving[p]), dies[p]
            spread, g = bank_loss * hazard * (1.0 - 0.5 * q), odds_within(hazard)
            loss = client_loss * max(owed[p], 0.0)
            debt = bank_loss * max(-covered[p], 0.0)
            both_live = (1.0 - q) * (1.0 - g)
            out[CVA, p] = q * loss + (1.0 - q) * out[CVA, p]
            out[MVA, p] = spread * margin[p] + (1.0 - q) * out[MVA, p]
            out[FUNDING, p] = spread * max(funded[p], 0.0) + (1.0 - q) * out[FUNDING, p]
            first[0, p] = q * (1.0 - 0.5 * g) * loss + both_live * first[0, p]
            first[1, p] = g * (1.0 - 0.5 * q) * debt + both_live * first[1, p]
        for p in range(lo, hi):
            at_stake = client_loss * owed[p]
            out[LOSS_YEARS, p] += length * max(at_stake, 0.0)
            out[CLAIM_YEARS, p] += length * at_stake
            out[SQUARE_YEARS, p] += length * at_stake * at_stake


def costs_of(world: World, grid: Grid, exposure: Exposure, odds: Array, client: str) -> Costs:
    xp, bank = world.backend.xp, world.bank_intensity
    costs = Costs(xp.empty((grid.nodes, 6, world.paths)), xp.zeros((2, world.paths)))
    world.backend.run(
        _accumulate,
        world.paths,
        world.loss_given_default(client),
        world.loss_given_default(world.portfolio.bank),
        xp.asarray(bank.cells(grid)),
        bank.moving,
        odds,
        exposure.need,
        exposure.claim,
        exposure.cover,
        exposure.posted,
        costs.to_go,
        costs.first_to_default,
    )
    return costs
