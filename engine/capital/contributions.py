"""The derivatives of the book's figures by the size of each deal in one netting set."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.capital.marginals import Marginals
from engine.capital.reference_jumps import ReferenceJumps
from engine.clean import present_values
from engine.contingent.family import Family
from engine.exposure import profile as field
from engine.exposure.by_deal import weighted_values
from engine.exposure.claims import Claims, claims_of
from engine.exposure.client import Fate, reserve_set
from engine.exposure.collateral import Exposure
from engine.exposure.position import Position
from engine.exposure.profile import SetSummary
from engine.exposure.values import VOLATILITY
from engine.exposure.variation_margin import tracking
from engine.flows import outstanding_flows
from engine.learning.learner import Learner
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.intensities import default_odds
from engine.simulation.world import World


@dataclass(frozen=True)
class Contributions:
    """By deal. CVA and MVA sum to the set's; the others are yet to be fitted to the book's."""

    cva: Floats
    mva: Floats
    funding: Floats
    capital: Floats

    def __add__(self, other: "Contributions") -> "Contributions":
        return Contributions(*(own + vars(other)[kind] for kind, own in vars(self).items()))


def fitted_to(total: float, parts: Floats) -> Floats:
    """The parts, moved to sum to the total: in proportion if that is mild, else by their sizes."""
    present, sizes = float(parts.sum()), np.abs(parts)
    if present * total > 0 and abs(total) <= 2 * abs(present):
        return parts * (total / present)
    if not sizes.any():
        sizes = np.ones(len(parts))
    fitted: Floats = parts + (total - present) * sizes / sizes.sum()
    return fitted


def contributions_of(
    world: World, position: Position, summary: SetSummary, marginals: Marginals, learner: Learner
) -> Contributions:
    netting_set, grid, xp = position.netting_set, position.grid, world.backend.xp
    deals, flows = len(netting_set.deals), outstanding_flows(netting_set, world.portfolio)
    cva, mva = float(summary.batches["cva"].mean()), float(summary.batches["mva"].mean())
    if position.in_close_out:
        values = present_values(flows, deals, world.portfolio)
        return Contributions(fitted_to(cva, values), *np.zeros((3, deals)))

    fate = Fate(world, netting_set.counterparty, grid)
    fields = xp.zeros((grid.nodes, field.FIELDS, world.paths), np.float32)
    exposure, _ = reserve_set(world, position, fate, learner, fields, alone=True)
    names = ReferenceJumps(exposure.defaults, fate.cells, marginals) if exposure.defaults else None
    owing = names.owing if names else True
    funding, tail_loss, by_reserve = _while_alive(world, fate, fields, marginals, owing)
    alive = _alive_at_each_cell(world, fate)
    client_loss = world.loss_given_default(netting_set.counterparty)
    density = alive * fate.mortality.odds
    on_default = client_loss * xp.concatenate([density[:, None], tail_loss], axis=1)
    if names:
        on_default[:, 0] *= names.odds_of_loss
    else:
        on_default *= (exposure.claim > 0)[:, None]

    # Kinds: the loss in CVA, in FVA's tail and in KVA's tail; then initial margin; then the need.
    tracked, on_move = (
        tracking(world, position, exposure.value),
        _on_move(world, position, exposure, alive),
    )
    jump, csa = world.jump(netting_set.counterparty), netting_set.csa
    margin_scale = 1 + jump.of_currency(csa.currency) if csa and csa.currency else 1.0
    on_value = [
        -margin_scale * tracked[:, None] * on_default,
        -on_move[:, None],
        ((1 - tracked) * funding)[:, None],
    ]
    claims: list[Claims | Family[Any]] = [*flows.contingent]
    claims += claims_of(flows, world.portfolio, world.factors, merge=False)
    parts = weighted_values(world, claims, deals, grid, xp.concatenate(on_value, axis=1), 0)
    closed = partial(weighted_values, world, claims, deals, grid, days_on=position.days_at_risk)
    if position.feels(jump):
        parts[:, :3] += closed(on_default, jump=jump)
        parts[:, 3:4] += closed(on_move[:, None])
    else:
        parts[:, :4] += closed(xp.concatenate([on_default, on_move[:, None]], axis=1))

    def whole(kind: int, weights: Array, amounts: Array) -> Floats:
        return fitted_to(float((weights * amounts).sum()) / world.paths, parts[:, kind])

    if names:
        parts[:, :3] += client_loss * names.by_deal(deals, density)
        tails = (client_loss * names.in_tails()).tolist()
        fva_by_tail, kva_by_tail = (fitted_to(tails[k - 1], parts[:, k]) for k in (1, 2))
    else:
        fva_by_tail, kva_by_tail = (whole(k, on_default[:, k], exposure.claim) for k in (1, 2))
    cvas, mvas = fitted_to(cva, parts[:, 0]), np.zeros(deals)
    if mva:
        # Margin that is held fixed has no derivative, so it goes with the size of the CVA.
        mvas = fitted_to(mva, parts[:, 3]) if on_move.any() else mva * fitted_to(1.0, np.abs(cvas))
    reserves = (cvas + mvas) / ((cva + mva) or 1.0)
    return Contributions(
        cvas,
        mvas,
        whole(4, funding, exposure.need) + fva_by_tail + by_reserve[0] * reserves,
        kva_by_tail + by_reserve[1] * reserves,
    )


def _alive_at_each_cell(world: World, fate: Fate) -> Array:
    """[node, side, path]: the chance that the client lives to the start of each cell."""
    xp, odds = world.backend.xp, fate.mortality.odds
    alive = xp.ones(odds.shape)
    cells = alive.reshape(-1, world.paths)
    cells[1:] = xp.cumprod(1.0 - odds.reshape(cells.shape)[:-1], axis=0)
    return alive


def _on_move(world: World, position: Position, exposure: Exposure, alive: Array) -> Array:
    """[node, side, path]: MVA's weight on a deal's move over the margin period.

    A deal's part of a quantile is its regression on the set's move, as it is for normal moves.
    """
    csa, xp = position.netting_set.csa, world.backend.xp
    if csa is None or not csa.posted_im_level or not position.days_at_risk:
        return xp.zeros(alive.shape)
    bank = default_odds(world.bank_intensity, world.draws, position.grid)
    cost = world.loss_given_default(world.portfolio.bank) * bank * alive * exposure.posted
    move, variance = exposure.closed - exposure.value, exposure.outlook[:, VOLATILITY, None] ** 2
    variance = variance + 1e-4 * variance.mean(axis=2, keepdims=True) + 1e-30
    return cost * move / variance / ((move * move / variance).mean(axis=2, keepdims=True) + 1e-30)


def _while_alive(
    world: World, fate: Fate, fields: Array, marginals: Marginals, owing: Array
) -> tuple[Array, Array, Floats]:
    """The weights of the set's need, and of its default loss in FVA and in KVA, by cell and path.

    Then what its reserve does to FVA and to KVA, by funding the book and by moving with the market.
    A default weighs only in the draws in which it is `owing`.
    """
    xp, nodes, draws = world.backend.xp, fields.shape[0], world.default_draws
    funding, tail_loss = xp.zeros((nodes, 2, world.paths)), xp.zeros((nodes, 2, 2, world.paths))
    by_reserve = xp.zeros((2, world.paths))
    for node in range(nodes):
        alive, reserve = fate.cells > 2 * node, fields[node, field.RESERVE]
        funding[node] = (marginals.funding[node] * alive).sum(axis=1) / draws
        by_reserve[0] -= reserve * funding[node].sum(axis=0)
        if node + 1 < nodes:
            weight = marginals.losses[node] * alive / draws
            dying = [weight * (fate.cells == 2 * node + cell) for cell in (1, 2)]
            early, late = (part.sum(axis=1) for part in dying)
            lost = (early, late) if owing is True else [(p * owing).sum(axis=1) for p in dying]
            tail_loss[node, :, AFTER], tail_loss[node + 1, :, BEFORE] = lost
            anyhow = weight.sum(axis=1)
            by_reserve += (anyhow - early - late) * fields[node + 1, field.RESERVE]
            by_reserve += anyhow * (fields[node, field.CARRY] - reserve)
    return funding, tail_loss, world.backend.to_host(by_reserve.mean(axis=1))
