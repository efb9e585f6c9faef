"""Initial margin from many margin periods that leave each outer path, with no fit in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing.moves import Accounts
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
from engine.validation.lines import Figure
from engine.validation.nested_estimators import Comparison, Inner, quantile_of, tail_count
from engine.validation.services import accounts_of, house_of, only_at

HIGHEST_LEVEL = 0.9995
MOST_SETS = 4
BY_MARGIN: tuple[Figure, ...] = ("cva", "mva", "ccva", "cmva")

_FIRST_STREAM = 3_000_000
_IN_THE_TAIL, _LEAST_STATES, _MOST_PATHS, _PATHS_AT_ONCE = 5, 64, 131_072, 8192
_LEAST_SIZE = 0.05  # Of the mean margin at its peak.
_Side = TypeVar("_Side")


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
    """[figure, value or doubt, state]: what the fit's error adds to today's `BY_MARGIN`."""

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

    @classmethod
    def of(cls, fitted: Fitted, level: float) -> "_Size":
        periods = max(2 ** math.ceil(math.log2(_IN_THE_TAIL / (1 - level))), 32)
        budget = min(128 << (fitted.portfolio.model.paths.bit_length() - 1), _MOST_PATHS)
        return cls(min(max(budget // periods, _LEAST_STATES), periods**2), periods)


def nested_margin(fitted: Fitted, sets: list[tuple[str, Position]]) -> NestedMargin:
    """Summed over some sets, each with its client's key."""
    size = _Size.of(fitted, max(max(levels_of(position).values()) for _, position in sets))
    sums: dict[str, Floats] = {}
    effects = np.zeros((len(BY_MARGIN), 2, size.states))
    for key, position in sets:
        nested = _quantiles(fitted, position, size)
        learned, effect = _learned(fitted, key, position, size, nested)
        effects += np.concatenate([effect, effect * bool(position.netting_set.cleared_at)])
        for side, rows in nested.items():
            own = np.concatenate([learned[side][None], rows])[:, :, AFTER]
            held = sums.setdefault(side, np.zeros((len(own), len(fitted.times), size.states)))
            held[:, : position.grid.nodes] += own
    return NestedMargin(*size, sums, effects)


def nested_service_margin(fitted: Fitted, key: str) -> NestedMargin:
    """Summed over the bank's two accounts. `service_biases` prices its error, with the members'."""
    service = fitted.run.services[key].service
    portfolio, level = only_at(service.name, fitted.portfolio), service.rules.im_level
    run = Run(portfolio, fitted.backend, estimates=fitted.run.estimates)
    size, clearing = _Size.of(fitted, level), run.services[key]
    outer = house_of(_copies(fitted, run, size.states, 1, 0).run, key)
    learned = {own.place: own.margin for own in accounts_of(outer) if own.is_the_banks}
    books = Accounts(run.world, clearing, clearing.grid).banks

    def owed(inner: Run) -> dict[int, Array]:
        accounts = Accounts(inner.world, clearing, clearing.grid)
        return {at: move.owed for at in learned if (move := accounts.move(books[at]))}

    sums = np.zeros((7, len(fitted.times), size.states))
    for at, rows in _nested(fitted, run, size, dict.fromkeys(learned, level), owed).items():
        own = np.concatenate([fitted.backend.to_host(learned[at])[None], rows])
        sums[:, : clearing.grid.nodes] += own[:, :, AFTER]
    return NestedMargin(*size, {f"posted at {service.name}": sums}, np.zeros(0))


def _alone(fitted: Fitted, netting_set: NettingSet) -> Run:
    """A client's margin does not depend on where its deals are cleared."""
    sets = {netting_set.name: replace(netting_set, cleared_at=None)}
    portfolio = replace(fitted.portfolio, netting_sets=sets, services={})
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
    netting_set, levels = position.netting_set, levels_of(position)
    # With daily calls the set is at risk for just the margin period, which is what IM covers.
    daily = netting_set.csa and netting_set.csa.model_copy(update={"call_frequency_days": 1})

    def moves(inner: Run) -> dict[str, Array]:
        value, closed, _ = values_of(inner.world, inner.positions[netting_set.name])
        return {side: SIGNS[side] * (closed - value) for side in levels}

    return _nested(fitted, _alone(fitted, replace(netting_set, csa=daily)), size, levels, moves)


def _nested(
    fitted: Fitted,
    run: Run,
    size: _Size,
    levels: dict[_Side, float],
    moves: Callable[[Run], dict[_Side, Array]],
) -> dict[_Side, Floats]:
    """By side, [row, node, cell, state]: the value and doubt of the whole and of each half."""
    copies = min(max(_PATHS_AT_ONCE // size.states, 1), size.periods // 2)
    tails: dict[_Side, list[Floats]] = {}
    for turn in range(size.periods // copies):
        inner = _copies(fitted, run, size.states, copies, 1 + turn)
        for side, move in moves(inner.run).items():
            drawn = fitted.backend.to_host(inner.by_state(move)).swapaxes(-1, -2)
            halves = tails.setdefault(side, [drawn[..., :0]] * 2)
            merged = np.sort(np.concatenate([halves[turn % 2], drawn], axis=-1))
            halves[turn % 2] = merged[..., -tail_count(size.periods, levels[side]) :]

    def rows(halves: list[Floats], level: float) -> Floats:
        whole = quantile_of(np.sort(np.concatenate(halves, axis=-1)), size.periods, level)
        first, second = (quantile_of(half, size.periods // 2, level) for half in halves)
        return np.stack([*whole, *first, *second])

    return {side: rows(halves, levels[side]) for side, halves in tails.items()}


def _learned(
    fitted: Fitted, key: str, position: Position, size: _Size, nested: dict[str, Floats]
) -> tuple[dict[str, Floats], Floats]:
    """By side, [node, cell, state]; and the effects on the set's CVA and MVA."""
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
