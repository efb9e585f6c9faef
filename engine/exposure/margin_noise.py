"""The noise that fitting initial margin adds to a set's figures, batch by batch."""

import numpy as np

from engine.arrays import Array, Floats
from engine.exposure.collateral import Exposure
from engine.simulation.draws import BATCHES
from engine.simulation.grid import Grid
from engine.simulation.world import World

_FEW_PATHS = 256


def margin_noise(world: World, grid: Grid, exposure: Exposure, odds: Array, client: str) -> Floats:
    """[(cva, mva, ftd_cva, ftd_dva), batch], each with a mean of zero.

    It weighs the cells as `costs_of` does, but by mean intensities, which is enough for an error.
    """
    if exposure.noise is None:
        return np.zeros((4, BATCHES))
    host, bank = world.backend.to_host, world.bank_intensity
    cells = bank.cells(grid)
    moving = host(bank.moving[: grid.nodes, :_FEW_PATHS]).mean(axis=1, keepdims=True)
    hazard = np.maximum(cells[..., 0] + cells[..., 1] * moving, 0.0).reshape(-1)[1:-1]
    dies = host(odds[: grid.nodes, :, :_FEW_PATHS]).mean(axis=2).reshape(-1)[1:-1]
    fails = -np.expm1(-hazard)
    lives, bank_lives = (np.cumprod(np.append(1.0, 1 - q[:-1]))[: len(q)] for q in (dies, fails))
    loss = world.loss_given_default(client) * lives * dies
    bank_loss = world.loss_given_default(world.portfolio.bank) * lives * (1 - dies / 2)
    claim, debt, funded = exposure.noise.reshape(3, -1, BATCHES)[:, 1:-1]
    parts = (
        (loss, claim),
        (bank_loss * hazard, funded),
        (loss * bank_lives * (1 - fails / 2), claim),
        (bank_loss * bank_lives * fails, debt),
    )
    return np.array([(weights[:, None] * noise).sum(axis=0) for weights, noise in parts])
