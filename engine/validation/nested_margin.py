"""Initial margin from many margin periods that leave each outer path, with no fit in it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from engine.arrays import Floats
from engine.csa import Csa
from engine.exposure.client import Fate
from engine.exposure.collateral import exposure_of
from engine.exposure.costs import CVA, MVA, costs_of
from engine.exposure.initial_margin import gap_of
from engine.exposure.position import Position
from engine.exposure.values import values_of
from engine.portfolio import NettingSet
from engine.run import Run
from engine.simulation.grid import AFTER
from engine.terms import DAYS_PER_YEAR
from engine.validation.branching import Branches, branch
from engine.validation.breach_samples import SIGNS, margin_levels
from engine.validation.fitted import Fitted
from engine.validation.nested_estimators import Comparison, Inner, quantile_of, tail_count

HIGHEST_LEVEL = 0.9995
MOST_SETS = 4

_FIRST_STREAM = 3_000_000
_IN_THE_TAIL, _LEAST_STATES, _MOST_PATHS, _PATHS_AT_ONCE = 5, 64, 131_072, 8192
_LEAST_SIZE = 0.05  # Of the mean margin at its peak.


def levels_of(position: Position) -> dict[str, float]:
    """By side, where a rule calls initial margin that can be above zero."""
    return margin_levels(position) if position.netting_set.margin_period_days else {}


@dataclass(frozen=True)
class NestedMargin:
    states: int
    periods: int
    """Inner margin periods from each state."""
    sums: dict[str, Floats]
    """By side, [row, node, state]: learned, then value and doubt of the whole and of each half."""
    effects: Floats
    """[CVA or MVA, value or doubt, state]: what the fit's error adds to today's figure."""

    def at(self, side: str, node: int, paths: int) -> Comparison:
        """`paths` are the valuation's. They tell a move's deviation to 1 part in √(2 x paths)."""
        learned, *rows = self.sums[side][:, node]
        whole, *halves = map(Inner, rows[::2], rows[1::2])
        least = max(_LEAST_SIZE * float(self.sums[side][1].mean(axis=1).max()), 1e-6)
        error = float(whole.value.mean()) / math.sqrt(2 * paths)
        return Comparison(learned, whole, halves, least, error, error)


class _Size(NamedTuple):
    states: int
    periods: int


def nested_margin(fitted: Fitted, sets: list[tuple[str, Position]]) -> NestedMargin:
    """Summed over some sets, each with its client's key."""
    highest = max(level for _, position in sets for level in levels_of(position).values())
    periods = max(2 ** math.ceil(math.log2(_IN_THE_TAIL / (1 - highest))), 32)
    budget = min(128 << (fitted.portfolio.model.paths.bit_length() - 1), _MOST_PATHS)
    size = _Size(min(max(budget // periods, _LEAST_STATES), periods**2), periods)
    sums: dict[str, Floats] = {}
    effects = np.zeros((2, 2, size.states))
    for key, position in sets:
        nested = _quantiles(fitted, position, size)
        learned, effect = _learned(fitted, key, position, size, nested)
        effects += effect
        for side, rows in nested.items():
            own = np.concatenate([learned[side][None], rows])[:, :, AFTER]
            held = sums.setdefault(side, np.zeros((len(own), len(fitted.times), size.states)))
            held[:, : position.grid.nodes] += own
    return NestedMargin(*size, sums, effects)


def _alone(fitted: Fitted, netting_set: NettingSet) -> Run:
    portfolio = replace(fitted.portfolio, netting_sets={netting_set.name: netting_set})
    return Run(portfolio, fitted.backend, estimates=fitted.run.estimates)


def _copies(fitted: Fitted, run: Run, states: int, copies: int, turn: int) -> Branches:
    """The outer paths to their end. Only the margin periods, which leave them, differ."""
    return branch(
        run,
        run.world.grid.nodes - 1,
        states=states,
        continuations=copies,
        past_seed=fitted.seed(_FIRST_STREAM),
        future_seed=fitted.seed(_FIRST_STREAM + 1 + turn),
        default_draws=1,
    )


def _quantiles(fitted: Fitted, position: Position, size: _Size) -> dict[str, Floats]:
    """By side, [row, node, cell, state]: the value and doubt of the whole and of each half."""
    netting_set, levels = position.netting_set, levels_of(position)
    # With daily calls the set is at risk for just the margin period, which is what IM covers.
    daily = netting_set.csa and netting_set.csa.model_copy(update={"call_frequency_days": 1})
    run = _alone(fitted, replace(netting_set, csa=daily))
    copies = min(max(_PATHS_AT_ONCE // size.states, 1), size.periods // 2)
    nothing = np.empty((position.grid.nodes, 2, size.states, 0))
    tails = {side: [nothing, nothing] for side in levels}
    for turn in range(size.periods // copies):
        inner = _copies(fitted, run, size.states, copies, 1 + turn)
        value, closed, _ = values_of(inner.run.world, inner.run.positions[netting_set.name])
        gains = fitted.backend.to_host(inner.by_state(closed - value)).swapaxes(-1, -2)
        for side, halves in tails.items():
            merged = np.sort(np.concatenate([halves[turn % 2], SIGNS[side] * gains], axis=-1))
            halves[turn % 2] = merged[..., -tail_count(size.periods, levels[side]) :]

    def rows(halves: list[Floats], level: float) -> Floats:
        whole = quantile_of(np.sort(np.concatenate(halves, axis=-1)), size.periods, level)
        first, second = (quantile_of(half, size.periods // 2, level) for half in halves)
        return np.stack([*whole, *first, *second])

    return {side: rows(halves, levels[side]) for side, halves in tails.items()}


def _learned(
    fitted: Fitted, key: str, position: Position, size: _Size, nested: dict[str, Floats]
) -> tuple[dict[str, Floats], Floats]:
    """By side, [node, cell, state]; and the set's part of `NestedMargin.effects`."""
    netting_set, levels, grid = position.netting_set, levels_of(position), position.grid
    run = _copies(fitted, _alone(fitted, netting_set), size.states, 1, 0).run
    world, learner, host = run.world, run.learner(key), fitted.backend.to_host
    exposure, xp = exposure_of(world, position, learner), fitted.backend.xp
    gap = gap_of(world, position, learner, exposure.value, exposure.closed, exposure.outlook)
    learned = {side: host(gap.quantile(level, SIGNS[side])) for side, level in levels.items()}

    csa = cast("Csa", netting_set.csa)
    by_rule = 1 - grid.share_before(csa.call_frequency_days / DAYS_PER_YEAR)[:, :, None]
    # A lender is paid on more margin only where the loss would reach it.
    funded = 1 - levels.get("posted", 0) if csa.im_funding == "specialist_lender" else 1.0
    client, nothing = netting_set.counterparty, np.zeros(exposure.value.shape)
    odds = Fate(world, client, grid).mortality.odds
    owing = (exposure.defaults.sampled() if exposure.defaults else exposure.claim) > 0

    def priced(margins: dict[str, Floats]) -> Floats:
        """Minus the loss that the margin received saves, and the cost of that posted."""
        posted, received = (xp.asarray(by_rule * margins.get(side, nothing)) for side in SIGNS)
        held = replace(exposure, claim=owing * received, posted=funded * posted)
        today = host(costs_of(world, grid, held, odds, client).to_go[0])
        return np.stack([-today[CVA], today[MVA]])

    true, doubt = (priced({side: rows[k] for side, rows in nested.items()}) for k in (0, 1))
    return learned, np.stack([priced(learned) - true, doubt], axis=1)
