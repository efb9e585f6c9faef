"""Each learned quantile on fresh paths, against the outcomes that it is the quantile of."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array
from engine.exposure.initial_margin import gap_of
from engine.exposure.position import Position
from engine.exposure.values import VOLATILITY, values_of
from engine.run import Run
from engine.simulation.grid import Grid
from engine.validation.breach_tally import Outcomes, Tally
from engine.validation.fitted import Fitted
from engine.validation.services import accounts_of, house_of
from engine.validation.twin_estimator import least_size

NEAR = 0.01
"""Of EC. A loss so close to the VaR may be an atom, on which the count of breaches would jump."""
MOST_SETS = 24
SIGNS = {"posted": -1.0, "received": 1.0}

_ROUNDING = 1e-6


@dataclass
class Breaches:
    by_prediction: Tally = field(default_factory=Tally)
    by_state: Tally = field(default_factory=Tally)
    """By a measure that no learner has touched: a prediction that never moves has one bucket."""
    by_node: dict[int, Tally] = field(default_factory=dict)
    by_set: dict[str, Tally] = field(default_factory=dict)

    def add(
        self, node: int, outcomes: Outcomes, prediction: Array, state: Array, name: str = ""
    ) -> None:
        if len(prediction):
            counts = Tally.of(outcomes, prediction)
            self.by_prediction += counts
            self.by_state += Tally.of(outcomes, state)
            self.by_node[node] = self.by_node.get(node, Tally()) + counts
            if name:
                self.by_set[name] = self.by_set.get(name, Tally()) + counts

    def add_margin(
        self, name: str, grid: Grid, level: float, margin: Array, move: Array, risk: Array
    ) -> None:
        # Dates and sets count as they do in MVA: by their time, and by the size of the move.
        weights = grid.lengths * abs(move).mean(axis=2)
        for (node, cell), weight in np.ndenumerate(weights):
            if not weight:
                continue  # Before today, or after the last flow.
            paths = np.flatnonzero(risk[node] > _ROUNDING * risk[node].mean())
            held, moved = margin[node, cell, paths], move[node, cell, paths]
            outcomes = margin_outcomes(paths, moved, held, 1 - level, float(weight))
            self.add(node, outcomes, held, risk[node, paths], name)


def loss_outcomes(
    paths: Array, loss: Array, var: Array, ec: Array, tail: float, weight: float
) -> Outcomes:
    """What is near the VaR is counted by what it can do to EC.

    A VaR above an atom adds at most the distance to EC, and one below it the distance over `tail`.
    """
    near = NEAR * ec + _ROUNDING * abs(var) / tail
    beyond = (loss - var) / near - tail
    breached = beyond > 0
    slight = breached * np.maximum(1 - beyond, 0.0)
    return Outcomes(paths, breached, slight, ~breached & (loss >= var - near), tail, weight)


def margin_outcomes(paths: Array, move: Array, held: Array, tail: float, weight: float) -> Outcomes:
    """Margin stops at zero, where it is rightly breached less often than its level says."""
    rounding = _ROUNDING * held
    tied = np.where(held > 0, abs(move - held) <= rounding, tail)
    return Outcomes(paths, move > held + rounding, np.zeros(len(paths)), tied, tail, weight)


def var_breaches(fitted: Fitted) -> Breaches:
    fresh, found, tail = fitted.fresh, Breaches(), 1 - fitted.portfolio.es_level
    world, least = fresh.run.world, least_size(fitted.valuation)
    for node, weight in enumerate(world.grid.lengths.sum(axis=1)[:-1].tolist()):
        rows = fresh.year_loss, fresh.var, fresh.ec, fresh.need, fresh.reserve
        held = np.stack([fitted.backend.to_host(row[node]) for row in rows]).astype(np.float64)
        at_risk = np.flatnonzero(held[3:].any(axis=0))
        if not len(at_risk):
            continue
        loss, var, ec, need, _ = held[:, at_risk]
        size = np.maximum(ec, max(ec.mean(), least))
        outcomes = loss_outcomes(at_risk % world.paths, loss, var, size, tail, weight)
        found.add(node, outcomes, var, need)
    return found


def margined_sets(run: Run) -> list[tuple[str, Position]]:
    """Those whose CSA calls initial margin, the largest first, each with its client's key."""
    ruled = [(key, p) for key, own in run.clients.items() for p in own if margin_levels(p)]
    return sorted(ruled, key=lambda item: -item[1].gross)


def margin_breaches(fitted: Fitted) -> dict[str, Breaches]:
    """By side, over the largest netting sets whose CSA calls it; then at each service."""
    found = {"posted": Breaches(), "received": Breaches()}
    ruled = margined_sets(fitted.run)[:MOST_SETS]
    for done, (key, position) in enumerate(ruled):
        fitted.report("breach rates", done, len(ruled))
        for side, level, *arrays in margins_of(fitted.fresh.run, key, position):
            held = map(fitted.backend.to_host, arrays)
            found[side].add_margin(position.netting_set.name, position.grid, level, *held)
    for key, clearing in fitted.run.services.items():
        level, service = clearing.service.rules.im_level, clearing.service.name
        for account in accounts_of(house_of(fitted.fresh.run, key)):
            held = map(fitted.backend.to_host, (account.margin, account.owed, account.volatility))
            side = f"{'posted' if account.is_the_banks else 'of members'} at {service}"
            found.setdefault(side, Breaches()).add_margin(account.name, clearing.grid, level, *held)
    return found


def margin_levels(position: Position) -> dict[str, float]:
    csa = None if position.in_close_out else position.netting_set.csa
    levels = {"posted": csa.posted_im_level, "received": csa.received_im_level} if csa else {}
    return {side: level for side, level in levels.items() if level}


def margins_of(
    run: Run, key: str, position: Position
) -> Iterator[tuple[str, float, Array, Array, Array]]:
    """Each side that a rule calls, its level, the margin, the move and the set's volatility."""
    value, closed, outlook = values_of(run.world, position)
    gap = gap_of(run.world, position, run.learner(key), value, closed, outlook)
    for side, level in margin_levels(position).items():
        move = SIGNS[side] * gap.share * (closed - value)
        yield side, level, gap.quantile(level, SIGNS[side]), move, outlook[:, VOLATILITY]
