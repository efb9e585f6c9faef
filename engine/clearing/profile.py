"""A clearing service's profile: what it costs the bank, and the reserve for that in each scenario.

The costs depend on which members live, so unlike a client's they are kept by default draw.
"""

import math

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing import losses
from engine.clearing.defaults import hazards, in_steps
from engine.clearing.house import House, Steps
from engine.clearing.plan import CLIENTS, MEMBERS, OWN, Clearing
from engine.clearing.terms import client_account
from engine.exposure import profile as field
from engine.exposure.profile import ClientProfile, SetSummary
from engine.learning.hindsight import Hindsight, blocks_backwards
from engine.learning.learner import Learner
from engine.memory import SERVICE_SCENARIOS_AT_ONCE
from engine.portfolio import Margin
from engine.simulation.draws import batch_means
from engine.simulation.world import World

# Costs to come: the spread on the two accounts' margins and on the fund, and the CCP's losses.
_FUND, _LOSSES = MEMBERS, MEMBERS + 1
_FEW_PATHS = 1024
_INTENSITY_SCALE = 30.0


def profile_service(world: World, clearing: Clearing, learner: Learner) -> ClientProfile:
    sweep = _Costs(House(world, clearing, learner), learner)
    scenarios = world.default_draws * world.paths
    # Kept, so that the fits are found again on another number of paths.
    at_once = learner.keep("steps at once", lambda: max(SERVICE_SCENARIOS_AT_ONCE // scenarios, 1))
    for steps in blocks_backwards(clearing.grid.times, at_once):
        sweep.add(steps)
    return sweep.profile()


class _Costs:
    """Takes the steps from the last back to today."""

    def __init__(self, house: House, learner: Learner) -> None:
        self._house, self._learner, self._world = house, learner, house.world
        world, xp, nodes = house.world, house.world.backend.xp, house.grid.nodes
        name, sets = house.clearing.service.name, world.portfolio.netting_sets
        self._names = name, client_account(name)
        self._held = [sets[own].margin if own in sets else Margin() for own in self._names]
        self._series = Hindsight(learner, name, "costs", house.grid.times)
        shape = world.default_draws, world.paths
        self._fields = xp.zeros((nodes, field.FIELDS, world.paths), np.float32)
        self._by_draw = xp.zeros((nodes, field.DRAWN_FIELDS, *shape), np.float32)
        self._to_go, self._by_kind = xp.zeros(shape), xp.zeros((4, world.paths))
        self._first_to_default = xp.zeros((2, world.paths))
        self._means = np.zeros((4, nodes))
        self._surprises = xp.zeros((nodes, world.default_draws, min(world.paths, _FEW_PATHS)))

    def add(self, steps: range) -> None:
        house, world, xp = self._house, self._world, self._world.backend.xp
        part, nodes = house.over(steps), slice(steps.start, steps.stop)
        hazard = hazards(world, world.bank_intensity, house.grid.lengths, steps)
        spread = (world.loss_given_default(world.portfolio.bank) * hazard)[:, None]
        margins, contribution = self._funded(part, steps)
        margins, contribution = spread * margins, spread * contribution
        expected = part.amounts[:, :, losses.EXPECTED]
        carry = _by_step(contribution + margins.sum(axis=1, keepdims=True))
        mean_loss, drawn = _by_step(expected), _by_step(part.amounts[:, :, losses.DRAWN])
        self._by_draw[nodes, field.DRAWN_COST] = carry + drawn
        self._by_draw[nodes, field.DRAWN_SURPRISE] = drawn - mean_loss

        loss, debt = expected.mean(axis=1), part.amounts[:, :, losses.DEBT].mean(axis=1)
        self._add_first_to_default(-xp.expm1(-hazard), loss, debt)
        kinds = margins, contribution.mean(axis=1, keepdims=True), loss[:, None]
        by_kind = _to_go(_by_step(xp.concatenate(kinds, axis=1)), self._by_kind)
        self._means[:, nodes] = world.backend.to_host(by_kind.mean(axis=2)).T
        labels = _to_go(carry + mean_loss, self._to_go)
        self._by_kind, self._to_go = by_kind[0], labels[0]

        given = self._learner.given(("costs", steps.start), self._features(part, steps))
        fitted = self._series.mean(given, steps.start, labels.reshape(len(steps), 1, -1))
        reserve = xp.maximum(fitted.reshape(labels.shape), 0.0)
        self._by_draw[nodes, field.DRAWN_RESERVE] = reserve
        self._surprises[nodes] = (labels - reserve)[:, :, :_FEW_PATHS]
        self._by_draw[nodes, field.DRAWN_JUMP] = part.guides[:, :, losses.YEAR]
        self._by_draw[nodes, field.DRAWN_SPREAD] = xp.sqrt(part.guides[:, :, losses.SQUARE])

    def profile(self) -> ClientProfile:
        house, world, learner = self._house, self._world, self._learner
        xp, host, fields, by_draw = (
            world.backend.xp,
            world.backend.to_host,
            self._fields,
            self._by_draw,
        )
        early = house.early_values.shape[1]
        variation = sum(world.portfolio.worth(margin.variation) for margin in self._held)
        need = house.early_values.sum(axis=0) - variation
        need *= xp.asarray(house.until_call[:early, :, None])
        fields[:early, field.NEED_BEFORE : field.NEED_AFTER + 1] = need
        swing = xp.asarray(learner.keep("swing", self._swing).astype(np.float32))
        by_draw[:, field.DRAWN_SWING] = swing[:, None, None] * by_draw[:, field.DRAWN_RESERVE]

        def size() -> float:
            spread = host(by_draw[:, field.DRAWN_SPREAD, :, :_FEW_PATHS]).astype(np.float64)
            return float(((spread**2).mean(axis=(1, 2)) * house.grid.lengths.sum(axis=1)).sum())

        shape = world.default_draws, world.paths
        never = xp.full(shape, house.grid.nodes, np.int32)
        ranked, sets = learner.keep("size", size), self._summaries()
        return ClientProfile(fields, never, xp.zeros(shape), (), ranked, sets, by_draw)

    def _funded(self, part: Steps, steps: range) -> tuple[Array, Array]:
        """The margins and the contribution. Those actually posted hold until the next call."""
        house, xp, worth = self._house, self._world.backend.xp, self._world.portfolio.worth
        margins, contribution = part.margins, part.amounts[:, :, losses.CONTRIBUTION]
        if not (actual := in_steps(house.until_call[steps.start : steps.stop + 1])).any():
            return margins, contribution
        share = xp.asarray(actual[:, None, None])
        posted = xp.asarray(np.array([[worth(margin.initial_posted)] for margin in self._held]))
        paid_in = house.clearing.service.contribution
        return margins + share * (posted - margins), contribution + share * (paid_in - contribution)

    def _add_first_to_default(self, odds: Array, loss: Array, debt: Array) -> None:
        world, (cva, dva) = self._world, self._first_to_default
        bank_loss = world.loss_given_default(world.portfolio.bank)
        for cell in reversed(range(len(odds))):
            cva[:] = (1 - odds[cell] / 2) * loss[cell] + (1 - odds[cell]) * cva
            dva[:] = odds[cell] * bank_loss * debt[cell] + (1 - odds[cell]) * dva

    def _features(self, part: Steps, steps: range) -> Array:
        """[step, feature, scenario]"""
        world, bank = self._world, self._world.bank_intensity
        margins, contribution = part.margins[::2], part.amounts[::2, :, losses.CONTRIBUTION]
        size = self._learner.keep(("size", steps.start), lambda: float(margins.mean()) + 1.0)
        rows = [size, margins[:, OWN, None], margins[:, CLIENTS, None], contribution]
        rows += [part.guides[:, :, losses.LIFETIME], part.guides[:, :, losses.BY_ODDS]]
        if bank.moves:
            move = _INTENSITY_SCALE * bank.moving[steps.start : steps.stop, None]
            rows.append(move * (margins.sum(axis=1, keepdims=True) + contribution))
        out = world.backend.xp.empty((len(steps), len(rows), world.default_draws, world.paths))
        for row, feature in enumerate(rows):
            out[:, row] = feature
        return out.reshape(len(steps), len(rows), -1)

    def _swing(self) -> Floats:
        """[node]: the deviation of the year's loss apart from defaults, per unit of the reserve."""
        host, grid = self._world.backend.to_host, self._house.grid
        surprises = host(self._surprises)
        loss = surprises - surprises[np.ceil(grid.a_year_on() - 0.5).astype(np.int64)]
        deviation = math.sqrt(math.pi / 2) * np.abs(loss).mean(axis=(1, 2))
        swing: Floats = deviation / (self._means.sum(axis=0) + 1e-9)
        return swing

    def _summaries(self) -> dict[str, SetSummary]:
        """The fund, and so the CCP's losses, go with the bank's own account."""
        house, world, means = self._house, self._world, self._means
        today = batch_means(world.backend, self._by_kind)
        ftd_cva, ftd_dva = batch_means(world.backend, self._first_to_default)
        own, clients = (world.portfolio.worth(margin.initial_posted) for margin in self._held)
        nothing = np.zeros_like(ftd_cva)
        batches = {"cva": today[_LOSSES], "mva": today[OWN] + today[_FUND]}
        batches |= {"ftd_cva": ftd_cva, "ftd_dva": ftd_dva}
        return {
            self._names[OWN]: SetSummary(
                batches | {"fund_mva": today[_FUND]},
                {
                    "mtm": house.mean_values[OWN],
                    "cva": means[_LOSSES],
                    "mva": means[OWN] + means[_FUND],
                },
                own,
                house.calls(),
            ),
            self._names[CLIENTS]: SetSummary(
                dict.fromkeys(batches, nothing) | {"mva": today[CLIENTS]},
                {"mtm": house.mean_values[CLIENTS], "cva": 0 * means[0], "mva": means[CLIENTS]},
                clients,
            ),
        }


def _by_step(by_cell: Array) -> Array:
    return by_cell[::2] + by_cell[1::2]


def _to_go(by_step: Array, later: Array) -> Array:
    """In place: the sum from each step on, given that from the end of the last."""
    for step in reversed(range(len(by_step))):
        by_step[step] += later
        later = by_step[step]
    return by_step
