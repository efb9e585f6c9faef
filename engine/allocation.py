"""The book's CA and KVA, shared among netting sets and deals by their marginal contributions.

A deal's contribution is the derivative of a figure by the deal's size (Euler's rule), taken along
the paths. What no deal's size explains, such as the effect of margin, is shared out in proportion.
"""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, Floats
from engine.capital.marginals import Marginals, MarginalsRecorder
from engine.clean import present_values
from engine.compute.backend import backend_named
from engine.exposure import profile as field
from engine.exposure.by_deal import weighted_values
from engine.exposure.claims import claims_of
from engine.exposure.client import Fate, reserve_set
from engine.exposure.position import Position
from engine.flows import outstanding_flows
from engine.learning.learner import Learner
from engine.portfolio import Portfolio
from engine.results import Share
from engine.run import Progress, Run
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.world import World


@dataclass(frozen=True)
class Allocation:
    """Each kind sums to the book's figure. A hedge's share is negative."""

    deals: dict[str, Share]
    netting_sets: dict[str, Share]


@dataclass(frozen=True)
class _Contributions:
    """Of one set's deals, before the sums are made exact."""

    cva: Floats
    mva: Floats
    funding: Floats
    capital: Floats


def fitted_to(total: float, parts: Floats) -> Floats:
    """The parts, moved to sum to the total: in proportion if that is mild, else by their sizes."""
    present, sizes = float(parts.sum()), np.abs(parts)
    if present * total > 0 and abs(total) <= 2 * abs(present):
        return parts * (total / present)
    if not sizes.any():
        sizes = np.ones(len(parts))
    fitted: Floats = parts + (total - present) * sizes / sizes.sum()
    return fitted


def allocate(
    portfolio: Portfolio, *, backend: str = "auto", progress: Progress | None = None
) -> Allocation:
    run = Run(portfolio, backend_named(backend), progress)
    sizes = {name: len(position.netting_set.deals) for name, position in run.positions.items()}
    found = {name: _Contributions(*np.zeros((4, size))) for name, size in sizes.items()}
    fva = kva = 0.0
    if run.clients:
        recorder, (sweep, books) = MarginalsRecorder(run.world), run.sweep()
        for book in books:
            recorder.record(book)
        figures, marginals = sweep.figures(book), recorder.marginals()
        fva, kva = (float(figures[name].mean()) for name in ("fva", "kva"))
        del sweep, books, recorder
        for done, positions in enumerate(run.clients.values()):
            run.progress("allocation", done, len(run.clients))
            for position in positions:
                found[position.netting_set.name] = _contributions(run, position, marginals)

    cva, mva, funding, capital = (
        np.concatenate([np.empty(0), *(getattr(parts, kind) for parts in found.values())])
        for kind in ("cva", "mva", "funding", "capital")
    )
    if not len(cva):
        return Allocation({}, dict.fromkeys(sizes, Share(0.0, 0.0, 0.0, 0.0)))
    table = np.column_stack([cva, fitted_to(fva, funding), mva, fitted_to(kva, capital)])
    by_set = np.split(table, np.cumsum(list(sizes.values()))[:-1])
    names = (deal for position in run.positions.values() for deal in position.netting_set.deals)
    return Allocation(
        {name: Share(*row) for name, row in zip(names, table.tolist(), strict=True)},
        {name: Share(*rows.sum(axis=0).tolist()) for name, rows in zip(sizes, by_set, strict=True)},
    )


def _contributions(run: Run, position: Position, marginals: Marginals) -> _Contributions:
    world, netting_set, grid = run.world, position.netting_set, position.grid
    xp, deals = world.backend.xp, len(netting_set.deals)
    batches = run.sets[netting_set.name].batches
    cva, mva = float(batches["cva"].mean()), float(batches["mva"].mean())
    flows = outstanding_flows(netting_set, world.portfolio)
    if position.in_close_out:
        values = present_values(flows, deals, world.portfolio)
        return _Contributions(fitted_to(cva, values), *np.zeros((3, deals)))

    fate = Fate(world, netting_set.counterparty, grid)
    fields = xp.zeros((grid.nodes, field.FIELDS, world.paths), np.float32)
    exposure, _ = reserve_set(world, position, fate, Learner(world.backend), fields, alone=True)
    funding, tail_loss, by_reserve = _while_alive(world, fate, fields, marginals)
    at_stake = world.loss_given_default(netting_set.counterparty) * (exposure.claim > 0)
    density = _default_density(world, fate)[:, None]
    on_default = at_stake[:, None] * xp.concatenate([density, tail_loss], axis=1)

    claims = claims_of(flows, world.portfolio, world.factors, merge=False)

    def by_deal(weights: Array, amounts: Array, days_on: int) -> list[Floats]:
        parts = weighted_values(world, claims, deals, grid, weights, days_on).T
        totals = (float((weights[:, kind] * amounts).sum()) for kind in range(len(parts)))
        return [fitted_to(total / world.paths, p) for total, p in zip(totals, parts, strict=True)]

    loss, fva_by_tail, kva_by_tail = by_deal(
        on_default, exposure.claim, netting_set.margin_period_days
    )
    (need,) = by_deal(funding[:, None], exposure.need, 0)
    cvas, mvas = fitted_to(cva, loss), fitted_to(1.0, np.abs(loss)) * mva
    reserves = (cvas + mvas) / ((cva + mva) or 1.0)
    return _Contributions(
        cvas,
        mvas,
        need + fva_by_tail + by_reserve[0] * reserves,
        kva_by_tail + by_reserve[1] * reserves,
    )


def _default_density(world: World, fate: Fate) -> Array:
    """[node, side, path]: the chance of a default in each cell."""
    odds = fate.mortality.odds.reshape(-1, world.paths)
    density = odds.copy()
    density[1:] *= world.backend.xp.cumprod(1.0 - odds[:-1], axis=0)
    return density.reshape(fate.mortality.odds.shape)


def _while_alive(
    world: World, fate: Fate, fields: Array, marginals: Marginals
) -> tuple[Array, Array, Floats]:
    """The weights of the set's need, and of its default loss in FVA and in KVA, by cell and path.

    Then what its reserve does to FVA and to KVA, by funding the book and by moving with the market.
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
            early = (weight * (fate.cells == 2 * node + 1)).sum(axis=1)
            late = (weight * (fate.cells == 2 * node + 2)).sum(axis=1)
            tail_loss[node, :, AFTER], tail_loss[node + 1, :, BEFORE] = early, late
            anyhow = weight.sum(axis=1)
            by_reserve += (anyhow - early - late) * fields[node + 1, field.RESERVE]
            by_reserve += anyhow * (fields[node, field.CARRY] - reserve)
    return funding, tail_loss, world.backend.to_host(by_reserve.mean(axis=1))
