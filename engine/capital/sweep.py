"""The backward sweep: at each node economic capital, then KVA and FVA by an implicit step.

EC needs only later values, because the funding cost of the first half step is known at the node.
So one pass gives the fixed point of the coupled equations.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from engine.arrays import Array, Floats
from engine.capital import population as total
from engine.capital import tail
from engine.capital.features import TAIL_FEATURES, TAIL_FEATURES_WITH_MVA, describe_book
from engine.capital.fits import BookFits
from engine.capital.population import Population
from engine.capital.shortfall import Shortfall, error_from_reserves
from engine.compute.kernel import kernel
from engine.exposure.costs import odds_within
from engine.learning.learner import Learner
from engine.shocks import Shock
from engine.simulation.draws import batch_means
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.intensities import hazard_within_a_year, integral, row_at
from engine.simulation.world import World

# Realised amounts from the node on. The three that are regressed come first. A twin has the noise
# of the EC fit put back in, so that its spread over batches is the whole sampling error.
_FVA, _FVA_RC_ONLY, _KVA, _FVA_GROSS, _KVA_KEPT = range(5)
_FVA_TWIN, _KVA_TWIN, _KVA_KEPT_TWIN, _COSTS, _JUMPS = range(5, 10)

FVA, KVA, BORROWING_BEFORE, BORROWING_AFTER = range(4)
"""Rows of the balances at a node."""

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class BookAtNode:
    """The book in every scenario. Arrays end in [draw x path]."""

    node: int
    totals: Array
    balances: Array
    shortfall: Shortfall
    year_loss: Array
    surprise: Array
    """All costs to come, less the CA held for them. It falls as the loss process rises."""


@kernel()
def _mark(lo: int, hi: int, totals: Array, fitted: Array, to_go: Array, out: Array) -> None:
    for n in range(lo, hi):
        to_go[_COSTS, n] += totals[total.COST, n]
        to_go[_JUMPS, n] += totals[total.SURPRISE, n]
        held = totals[total.RESERVE, n] + max(fitted[_FVA, n], 0.0)
        out[0, n], out[1, n] = to_go[_COSTS, n] + to_go[_FVA, n] - held, to_go[_JUMPS, n]


@kernel()
def _over_the_year(
    lo: int, hi: int, share: float, now: Array, early: Array, late: Array, out: Array
) -> None:
    """Where the year ends between two nodes, a share of the scenarios takes the later one."""
    for row in range(2):
        for n in range(lo, hi):
            turn = _GOLDEN * float(n)
            a, b = early[row, n], late[row, n]
            out[row, n] = now[row, n] - (b if turn - math.floor(turn) < share else a)


@kernel()
def _step(
    lo: int,
    hi: int,
    hurdle: float,
    bank_loss: float,
    cells: Array,
    moving: Array,
    totals: Array,
    fitted: Array,
    capital: Array,
    label: Array,
    to_go: Array,
    out: Array,
) -> None:
    """Add a node's two cells. The later one goes first, and fixes the balances implicitly."""
    for draw in range(capital.shape[0]):
        ec, noisy, reserve = capital[draw], label[draw], totals[total.RESERVE, draw]
        fva, kva, rc_only = out[FVA, draw], out[KVA, draw], fitted[_FVA_RC_ONLY, draw]
        fixed, length = cells[AFTER, 0], cells[AFTER, 1]
        for p in range(lo, hi):
            spread, rate = bank_loss * integral(fixed, length, moving[p]), hurdle * length
            later_kva, later_fva = max(fitted[_KVA, draw, p], 0.0), max(fitted[_FVA, draw, p], 0.0)
            margin = later_kva + rate * max(ec[p] - later_kva, 0.0) / (1.0 + rate)
            uncovered, share = (
                totals[total.NEED_AFTER, draw, p] - reserve[p],
                spread / (1.0 + spread),
            )
            kva[p] = margin
            fva[p] = later_fva + share * max(uncovered - later_fva - max(ec[p], margin), 0.0)
            later = max(rc_only[p], 0.0)
            rc_only[p] = later + share * max(uncovered - later, 0.0)
        for side in (AFTER, BEFORE):
            fixed, length = cells[side, 0], cells[side, 1]
            need, borrowing = (
                totals[total.NEED_BEFORE + side, draw],
                out[BORROWING_BEFORE + side, draw],
            )
            for p in range(lo, hi):
                spread = bank_loss * integral(fixed, length, moving[p])
                borrowing[p] = max(need[p] - reserve[p] - fva[p] - max(ec[p], kva[p]), 0.0)
                to_go[_FVA, draw, p] += spread * borrowing[p]
                to_go[_FVA_RC_ONLY, draw, p] += spread * max(need[p] - reserve[p] - rc_only[p], 0.0)
                to_go[_FVA_GROSS, draw, p] += spread * max(need[p], 0.0)
            for p in range(lo, hi):
                hazard = integral(fixed, length, moving[p])
                gone, rate = odds_within(hazard), hurdle * length if ec[p] > kva[p] else 0.0
                paid, twin = rate * (ec[p] - kva[p]), to_go[_KVA_TWIN, draw, p]
                twin_paid = rate * (noisy[p] - twin) / (1.0 + 0.5 * rate)
                kept, reached = 1.0 - 0.5 * gone, 1.0 - gone
                to_go[_KVA, draw, p] += paid
                to_go[_KVA_TWIN, draw, p] = twin + twin_paid
                to_go[_KVA_KEPT, draw, p] = kept * paid + reached * to_go[_KVA_KEPT, draw, p]
                to_go[_KVA_KEPT_TWIN, draw, p] = (
                    kept * twin_paid + reached * to_go[_KVA_KEPT_TWIN, draw, p]
                )
            for p in range(lo, hi):
                spread = (
                    bank_loss * integral(fixed, length, moving[p]) if borrowing[p] > 0.0 else 0.0
                )
                drawn, twin = noisy[p], to_go[_KVA_TWIN, draw, p]
                at_risk = drawn if ec[p] > kva[p] else twin
                to_go[_FVA_TWIN, draw, p] += spread * (
                    need[p] - reserve[p] - to_go[_FVA_TWIN, draw, p] - at_risk
                )


class Sweep:
    def __init__(
        self, world: World, population: Population, shocks: Sequence[Shock], learner: Learner
    ) -> None:
        self.world, self.population, self.learner = world, population, learner
        self._shocks = [
            (hazard_within_a_year(shock, world.grid, math.inf), world.intensity(shock, world.grid))
            for shock in shocks
        ]
        self._scenarios = world.default_draws * world.paths
        self._to_go = world.backend.xp.zeros((10, self._scenarios))
        self._marks: dict[int, Array] = {}
        self._swing_ratio, self._named = 1.0, population.named_clients()
        self.tail_features = learner.keep("tail features", lambda: _tail_features(population))
        self._fits = BookFits(learner, world, self.tail_features)

    def nodes(self) -> Iterator[BookAtNode]:
        """From the last node back to today."""
        ends = self.world.grid.a_year_on()
        for node in reversed(range(self.world.grid.nodes)):
            yield self._at(node, float(ends[node]))

    def figures(self, today: BookAtNode) -> dict[str, Floats]:
        """Today's figures on each batch of paths, once the sweep is done."""
        world, backend = self.world, self.world.backend

        def batches(amounts: Array, twin: Array | None = None) -> Floats:
            noisy = (amounts if twin is None else twin).reshape(-1, world.paths).mean(axis=0)
            spread = batch_means(backend, noisy)
            return spread + float(amounts.mean()) - float(spread.mean())

        to_go = self._to_go
        return {
            "fva": batches(to_go[_FVA], to_go[_FVA_TWIN]),
            "fva_rc_only": batches(to_go[_FVA_RC_ONLY]),
            "fva_gross": batches(to_go[_FVA_GROSS]),
            "kva": batches(to_go[_KVA], to_go[_KVA_TWIN]),
            "kva_shareholders": batches(to_go[_KVA_KEPT], to_go[_KVA_KEPT_TWIN]),
            "ec": batches(today.shortfall.capital, self._capital_twin(today)),
        }

    def _capital_twin(self, today: BookAtNode) -> Array:
        backend, end = self.world.backend, round(float(self.world.grid.a_year_on()[0]))
        # Reserves are fitted on intensities, so the defaults that were drawn do not move them.
        surprises = backend.xp.stack([self._marks[at][0] - self._marks[at][1] for at in (0, end)])
        totals, _, features = self.described(end)
        held = totals[total.RESERVE].reshape(-1, self.world.paths)
        given = today.shortfall, today.year_loss, held, features, surprises
        return today.shortfall.label.reshape(held.shape) + error_from_reserves(backend, *given)

    def described(self, node: int) -> tuple[Array, Array, Array]:
        """The totals, the guess at the tail and the features, at the node that comes next."""
        world, learner, backend = self.world, self.learner, self.world.backend
        totals, guess = self._state(node)
        size = learner.keep(("size", node), lambda: float(guess[tail.DEVIATION].mean()) + 1.0)
        years = max(world.grid.times[-1] - world.grid.times[node], 0.01)
        return totals, guess, describe_book(backend, totals, guess, size, years)

    def _at(self, node: int, year_end: float) -> BookAtNode:
        world, learner, backend = self.world, self.learner, self.world.backend
        xp, portfolio, scenarios = backend.xp, world.portfolio, self._scenarios
        totals, guess, features = self.described(node)
        fitted = self._fits.to_go(node, features, self._to_go[:3])

        mark = self._marks[node] = xp.empty((2, scenarios))
        backend.run(_mark, scenarios, totals, fitted, self._to_go, mark)
        loss, jumps = self._over_the_year(node, year_end)
        shortfall = self._fits.shortfall(node, guess, loss, jumps)
        self._swing_ratio = learner.keep(
            ("swing", node), lambda: _swing_ratio(loss - jumps, totals)
        )

        balances, bank = xp.empty((4, scenarios)), world.bank_intensity
        arrays = totals, fitted, shortfall.capital, shortfall.label, self._to_go, balances
        backend.run(
            _step,
            world.paths,
            portfolio.hurdle_rate,
            world.loss_given_default(portfolio.bank),
            xp.asarray(bank.cells(world.grid)[node]),
            bank.moving[row_at(bank.moving, node)],
            *(array.reshape(*array.shape[:-1], -1, world.paths) for array in arrays),
        )
        return BookAtNode(node, totals, balances, shortfall, loss, mark[0])

    def _state(self, node: int) -> tuple[Array, Array]:
        world, xp = self.world, self.world.backend.xp
        totals, pooled_variance = self.population.at(node, self._named)
        odds = xp.empty((len(self._shocks), world.paths))
        for row, (hazards, intensity) in enumerate(self._shocks):
            fixed, weight, _ = hazards[node].tolist()
            odds[row] = xp.maximum(
                fixed + weight * intensity.moving[row_at(intensity.moving, node)], 0.0
            )
        guess = tail.guess_tail(
            world, node, self._swing_ratio, self._named, odds, totals, pooled_variance
        )
        return totals.reshape(len(totals), -1), guess.reshape(len(guess), -1)

    def _over_the_year(self, node: int, year_end: float) -> Array:
        backend, early, late = self.world.backend, math.floor(year_end), math.ceil(year_end)
        out = backend.xp.empty((2, self._scenarios))
        marks = (self._marks[at] for at in (node, early, late))
        backend.run(_over_the_year, self._scenarios, year_end - early, *marks, out)
        self._marks = {at: mark for at, mark in self._marks.items() if at <= late}
        return out


def _tail_features(population: Population) -> int:
    has_mva = any(own.batches["mva"].any() for own in population.summaries().values())
    return TAIL_FEATURES_WITH_MVA if has_mva else TAIL_FEATURES


def _swing_ratio(market_loss: Array, totals: Array) -> float:
    """The deviation of the loss that defaults do not explain, per unit of SWING."""
    swing = float(totals[total.SWING].sum())
    return min(math.sqrt(math.pi / 2) * float(abs(market_loss).sum()) / (swing + 1e-9), 5.0)
