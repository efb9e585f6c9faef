"""The book on fresh paths up to a horizon: its loss, its borrowing and the defaults drawn."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.capital.population import Population
from engine.contingent.credit.swaps import DefaultSwaps
from engine.exposure.collateral import exposure_of
from engine.exposure.position import Position
from engine.exposure.profile import ClientProfile
from engine.gathering import Gathered
from engine.risk.reverse_services import ServiceHistory
from engine.run import Run
from engine.simulation.grid import Grid
from engine.validation.services import house_of

Kind = Literal["client", "member", "close_out", "reference"]
"""A close-out is of a name in default already. A reference is the name in a default swap."""


class Defaults(NamedTuple):
    """Of one name."""

    name: str
    kind: Kind
    scenarios: Ints
    nodes: Ints
    """The first by which it has happened."""
    losses: Floats
    service: str | None = None
    """Where a member's default calls for the refill that is its loss."""


@dataclass(frozen=True)
class Histories:
    """Arrays are [node, draw x path], on the host, discounted to today."""

    run: Run
    loss: Floats
    """The fall in CET1 since today, before any dividend."""
    reserves: Floats
    at_risk: Floats
    """The greater of EC and the risk margin."""
    borrowing: Floats
    """With the initial margin posted, and the contributions to default funds."""
    defaults: list[Defaults]


def histories_of(run: Run, nodes: int) -> Histories:
    """Over the first nodes of a run that applies given fits."""
    world, backend = run.world, run.world.backend
    population, defaults = Population(world, run.layout), []
    posted = backend.xp.zeros((nodes, 2, world.default_draws, world.paths), np.float32)
    for key, profile in run.profiles(run.keys):
        population.add(key, profile)
        if key in run.services:
            history, service = ServiceHistory(house_of(run, key), nodes), run.services[key].service
            history.add_posted(posted)
            for name, scenarios, by, refills in history.defaults():
                kind: Kind = "close_out" if name in service.in_default else "member"
                defaults.append(Defaults(name, kind, scenarios, by, refills, service.name))
            continue
        defaults.append(_defaults(run, key, profile, nodes))
        for position in run.clients[key]:
            _add_posted(run, key, position, profile.default_step, posted)
    population.settle()
    defaults += _reference_defaults(run, nodes)

    rows = np.empty((4, nodes, world.default_draws * world.paths))
    for book in Gathered(run, population).sweep()[1]:
        if book.node < nodes:
            xp, held = backend.xp, book.balances
            sides = held[[balance.BORROWING_BEFORE, balance.BORROWING_AFTER]]
            sides = sides + posted[book.node].reshape(2, -1)
            figures = [
                -book.surprise,
                book.totals[total.RESERVE] + held[balance.FVA],
                xp.maximum(book.shortfall.capital, held[balance.KVA]),
                # A flow on the date itself must not hide the need that it ends or begins.
                sides.max(axis=0) if book.node else sides[1],
            ]
            rows[:, book.node] = backend.to_host(xp.stack(figures))
    rows[0] -= rows[0, 0].copy()
    return Histories(run, rows[0], rows[1], rows[2], rows[3], defaults)


def _defaults(run: Run, key: str, profile: ClientProfile, nodes: int) -> Defaults:
    to_host, position = run.world.backend.to_host, run.clients[key][0]
    after = to_host(profile.default_step).ravel().astype(np.int64) + 1
    scenarios = np.flatnonzero(after < min(nodes, profile.nodes))
    losses = to_host(profile.default_loss).ravel()[scenarios]
    kind: Kind = "close_out" if position.in_close_out else "client"
    return Defaults(position.netting_set.counterparty, kind, scenarios, after[scenarios], losses)


def _reference_defaults(run: Run, nodes: int) -> Iterator[Defaults]:
    """As the swaps see them: alike in all the draws on a path. Their payments are hedged."""
    world, firsts = run.world, dict[str, Ints]()
    for position in (position for own in run.clients.values() for position in own):
        for swaps in (own for own in position.contingent if isinstance(own, DefaultSwaps)):
            for reference, _ in swaps.by_name(world, position.grid):
                # The name matters only for as long as a swap covers it.
                ends = (leg.pay[-1] for leg in swaps.legs if leg.reference == reference.name)
                covered = Grid.through(
                    int(max(ends)) - run.portfolio.date.toordinal(), world.grid.steps_per_year
                )
                alive = world.backend.to_host(reference.alive[: min(nodes, covered.nodes)])
                first = np.where(alive[-1], nodes, alive.sum(axis=0))
                firsts[reference.name] = np.minimum(first, firsts.get(reference.name, first))
    for name, first in sorted(firsts.items()):
        after = np.tile(first, world.default_draws)
        scenarios = np.flatnonzero(after < nodes)
        yield Defaults(name, "reference", scenarios, after[scenarios], np.zeros(len(scenarios)))


def _add_posted(run: Run, key: str, position: Position, last_alive: Array, posted: Array) -> None:
    netting_set, xp = position.netting_set, run.world.backend.xp
    csa, held = netting_set.csa, netting_set.margin.initial_posted
    if position.in_close_out:
        # It is frozen, and comes back with the close-out.
        posted[: position.grid.nodes - 1] += run.portfolio.worth(held)
        return
    if not ((csa and csa.posted_im_level) or any(held.values())):
        return
    if csa:
        # All of it is borrowed, though a specialist lender charges on less.
        position, usual = copy.copy(position), csa.model_copy(update={"im_funding": "unsecured"})
        position.netting_set = replace(netting_set, csa=usual)
    margin = exposure_of(run.world, position, run.learner(key)).posted
    for node in range(min(len(posted), len(margin))):
        posted[node] += xp.where(last_alive >= node, margin[node][:, None], 0.0)
