"""A live client's profile: its netting sets, valued and reserved for, and its defaults."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from engine.arrays import Array, Floats
from engine.compute.kernel import CHUNK, kernel
from engine.compute.maths import exp, wide
from engine.exposure import profile as field
from engine.exposure.collateral import Exposure, exposure_of
from engine.exposure.costs import CVA, MVA, Costs, costs_of
from engine.exposure.margin_noise import margin_noise
from engine.exposure.position import Position
from engine.exposure.profile import ClientProfile, SetSummary
from engine.exposure.reference_defaults import ReferenceDefaults
from engine.exposure.reserves import Mortality, add_reserves
from engine.learning.learner import Learner
from engine.learning.products import chunks_of
from engine.shocks import shocks_of
from engine.simulation.draws import batch_means
from engine.simulation.grid import AFTER, BEFORE, Grid
from engine.simulation.intensities import (
    default_cells,
    default_odds,
    hazard_within_a_year,
    row_at,
    total_intensity,
)
from engine.simulation.world import World

_SIZE_PATHS = 256


@kernel()
def _add_default_loss(
    lo: int, hi: int, client_loss: float, cells: Array, claim: Array, out: Array
) -> None:
    for draw in range(cells.shape[0]):
        for p in range(lo, hi):
            cell = cells[draw, p]
            if cell < 2 * claim.shape[0] - 1:
                out[draw, p] += client_loss * max(claim[cell // 2, cell % 2, p], 0.0)


@kernel()
def _add_own_shock(lo: int, hi: int, hazards: Array, moving: Array, fields: Array) -> None:
    for node in range(fields.shape[0]):
        fixed, weight, years = hazards[node, 0], hazards[node, 1], hazards[node, 2]
        row, out = moving[row_at(moving, node)], fields[node]
        for p in range(lo, hi):
            odds, jump = (
                1.0 - exp(-max(fixed + weight * row[p], 0.0)),
                wide(out[field.SHOCK_JUMP, p]),
            )
            out[field.OWN_ODDS, p], out[field.OWN_JUMP, p] = odds, odds * jump
            out[field.SHOCK_JUMP, p] = years * jump


@kernel(block=1, sums=True)
def _sum_while_alive(
    lo: int, hi: int, odds: Array, value: Array, to_go: Array, alive: Array, out: Array
) -> None:
    for chunk in range(int(lo), int(hi)):
        span = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        lives = alive[span]
        for node in range(value.shape[0] - 1):
            early, late, worth = (
                odds[node, AFTER, span],
                odds[node + 1, BEFORE, span],
                value[node, AFTER, span],
            )
            cva, mva = to_go[node, CVA, span], to_go[node, MVA, span]
            a = b = c = 0.0
            for p in range(lives.shape[0]):
                a, b, c = a + lives[p] * worth[p], b + lives[p] * cva[p], c + lives[p] * mva[p]
                lives[p] *= (1.0 - early[p]) * (1.0 - late[p])
            out[chunk, 0, node], out[chunk, 1, node], out[chunk, 2, node] = a, b, c


def _summary(
    world: World, position: Position, exposure: Exposure, costs: Costs, odds: Array
) -> SetSummary:
    backend, xp = world.backend, world.backend.xp
    sums = xp.zeros((chunks_of(world.paths), 3, costs.to_go.shape[0]))
    inputs = odds, exposure.value, costs.to_go, xp.ones(world.paths)
    backend.run(_sum_while_alive, sums.shape[0], *inputs, sums)
    means: Floats = backend.to_host(sums.sum(axis=0)) / world.paths
    today = batch_means(backend, xp.concatenate([costs.to_go[0, :2], costs.first_to_default]))
    today += margin_noise(world, position.grid, exposure, odds, position.netting_set.counterparty)
    return SetSummary(
        dict(zip(("cva", "mva", "ftd_cva", "ftd_dva"), today, strict=True)),
        dict(zip(("mtm", "cva", "mva"), means, strict=True)),
        float(exposure.posted[0, AFTER].mean()),
    )


def _size(world: World, grid: Grid, fields: Array) -> float:
    few = world.backend.to_host(fields[:, field.OWN_ODDS : field.SWING, :_SIZE_PATHS]).astype(
        np.float64
    )
    odds, _, _, mean, spread = few.transpose(1, 0, 2)
    variance = (odds * (np.maximum(mean, 0) ** 2 + spread**2)).mean(axis=1)
    return float((variance * grid.lengths.sum(axis=1)).sum())


class Fate:
    """When a client defaults, and how likely that is, on its own grid."""

    def __init__(self, world: World, client: str, grid: Grid) -> None:
        xp, draws = world.backend.xp, world.draws
        self.shocks = shocks_of(client, world.portfolio)
        self.intensities = [world.intensity(shock, grid) for shock in self.shocks]
        total = total_intensity(self.intensities)
        self.mortality = Mortality(total, default_odds(total, draws, grid))
        self.cells = xp.full((world.default_draws, world.paths), 2 * grid.nodes, np.int32)
        for shock, intensity in zip(self.shocks, self.intensities, strict=True):
            fired = default_cells(shock, intensity, draws, grid, world.default_draws)
            xp.minimum(self.cells, fired, out=self.cells)


def reserve_set(
    world: World, position: Position, fate: Fate, learner: Learner, fields: Array, alone: bool
) -> tuple[Exposure, Costs]:
    """Add a netting set to its client's fields. `alone` says that they are still empty."""
    exposure, client = exposure_of(world, position, learner), position.netting_set.counterparty
    costs = costs_of(world, position.grid, exposure, fate.mortality.odds, client)
    add_reserves(world, position, exposure, costs, fate.mortality, learner, fields, alone)
    return exposure, costs


def _set_aside_joint(exposure: Exposure, client_loss: float, until: float, fields: Array) -> Array:
    """Take joint defaults out of the mean loss, and return what they add to a common shock's."""
    defaults = cast("ReferenceDefaults", exposure.defaults)
    unsecured = (defaults.claim - exposure.closed + exposure.value)[:, AFTER]
    mean, given_common = (
        client_loss * part[:-1] for part in defaults.joint_claim(unsecured, until)
    )
    for row in (field.SHOCK_JUMP, field.JUMP_MEAN):
        fields[: len(mean), row] -= mean
    return given_common


def profile_client(world: World, positions: Sequence[Position], learner: Learner) -> ClientProfile:
    backend, xp, paths = world.backend, world.backend.xp, world.paths
    longest, *others = sorted(positions, key=lambda p: (-p.last_day, p.netting_set.name))
    client, grid = longest.netting_set.counterparty, longest.grid
    fate = Fate(world, client, grid)
    odds, client_loss = fate.mortality.odds, world.loss_given_default(client)
    fields = xp.zeros((grid.nodes, field.FIELDS, paths), np.float32)
    loss, sets, joint = xp.zeros(fate.cells.shape), {}, []
    for position in (longest, *others):
        exposure, costs = reserve_set(world, position, fate, learner, fields, position is longest)
        if exposure.defaults:
            loss += client_loss * xp.maximum(exposure.defaults.drawn(fate.cells).claim, 0.0)
            joint.append(_set_aside_joint(exposure, client_loss, longest.open_until, fields))
        else:
            backend.run(_add_default_loss, paths, client_loss, fate.cells, exposure.claim, loss)
        sets[position.netting_set.name] = _summary(world, position, exposure, costs, odds)
        del exposure, costs

    hazards = xp.asarray(hazard_within_a_year(fate.shocks[0], grid, longest.open_until))
    backend.run(_add_own_shock, paths, hazards, fate.intensities[0].moving, fields)
    for added in joint:
        fields[: len(added), field.SHOCK_JUMP] += hazards[: len(added), 2:] * added
    common = tuple(shock.key for shock in fate.shocks[1:])
    size = learner.keep("size", lambda: _size(world, grid, fields))
    return ClientProfile(fields, (fate.cells - 1) // 2, loss, common, size, sets)
