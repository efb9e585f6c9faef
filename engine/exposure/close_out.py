"""The profile of a netting set whose client has defaulted and that awaits its close-out."""

import numpy as np

from engine.arrays import Array
from engine.contingent.sums import Sums
from engine.exposure import profile as field
from engine.exposure.position import Position
from engine.exposure.profile import ClientProfile, SetSummary
from engine.exposure.reference_defaults import ReferenceDefaults
from engine.exposure.tables import tabulate_unpaid
from engine.exposure.values import values_after
from engine.learning.learner import Learner
from engine.simulation.draws import batch_means
from engine.simulation.grid import AFTER, Grid
from engine.simulation.world import World


def value_at_close_out(world: World, position: Position, days: int) -> Array:
    """[path]: the set's value some days from today, with nothing paid in between."""
    today = Grid(position.grid.steps_per_year, 1)
    tables = [tabulate_unpaid(claims, today, days) for claims in position.claims]
    value = values_after(world, tables, days)[0, AFTER] if tables else 0.0
    if position.contingent:
        value = value + Sums.of(position.contingent, world, today, days).at_close_out[0, AFTER]
    return value


def profile_close_out(world: World, position: Position, learner: Learner) -> ClientProfile:
    """The loss falls in the last step of its grid, and is reserved for in full until then."""
    backend, xp, portfolio = world.backend, world.backend.xp, world.portfolio
    netting_set, steps, days = position.netting_set, position.grid.nodes - 1, position.last_day
    claim = xp.full(world.paths, position.clean_value)
    shape, defaults = (world.default_draws, world.paths), None
    is_centred = False
    if days and position.gross:
        claim = mean = value_at_close_out(world, position, days)
        today = Grid(position.grid.steps_per_year, 1)
        defaults = ReferenceDefaults.of(world, position, today, days, xp.stack([claim] * 2)[None])
        if defaults:
            mean = sum((each.odds * each.claim)[0, AFTER] for each in defaults.outcomes())
        own = position.clean_value - float(mean.mean())
        claim += (centre := learner.keep("centre", lambda: own))
        is_centred = centre == own and not defaults
    margin = netting_set.margin
    frozen = portfolio.worth(margin.variation) + portfolio.worth(margin.initial_received)
    owed = drawn = claim - frozen
    if defaults:
        defaults.claim[:] = owed
        owed = defaults.mean_claim()[0, AFTER]
        drawn = defaults.drawn(xp.full(shape, AFTER, np.int32)).claim
    client_loss = world.loss_given_default(netting_set.counterparty)
    loss, drawn_loss = (xp.maximum(amount, 0.0) * client_loss for amount in (owed, drawn))
    cva = batch_means(backend, loss)
    if is_centred:
        # Centring has taken the noise of the mean claim out of the reserve, so out of its error.
        noise = batch_means(backend, owed)
        cva = cva - client_loss * float((owed > 0).mean()) * (noise - noise.mean())
    reserve = learner.keep("reserve", lambda: float(cva.mean()))

    fields = xp.zeros((steps + 1, field.FIELDS, world.paths), np.float32)
    fields[:steps, field.RESERVE] = reserve
    fields[steps - 1, field.EXPECTED_JUMP] = loss - reserve
    nothing = np.zeros_like(cva)
    summary = SetSummary(
        {"cva": cva, "mva": nothing, "ftd_cva": cva, "ftd_dva": nothing},
        {"mtm": np.zeros(steps), "cva": np.full(steps, reserve), "mva": np.zeros(steps)},
    )
    step = xp.full(shape, steps - 1, np.int32)
    sets = {netting_set.name: summary}
    return ClientProfile(fields, step, drawn_loss + xp.zeros(shape), (), 0.0, sets)
