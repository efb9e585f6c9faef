"""What the defaults of reference names add to a netting set's claim at a close-out.

Margin stands at the value before the jump. A name may die of the very shock that kills the party
closed out, or of any shock within the margin period. Reserves take the mean over those outcomes,
and the loss process draws them.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array
from engine.contingent.credit.reference import ShockPaths
from engine.contingent.credit.stakes import AT_ONCE, IN_MARGIN_PERIOD, Stake
from engine.contingent.credit.swaps import DefaultSwaps
from engine.exposure.position import Position
from engine.shocks import shocks_of
from engine.simulation.grid import AFTER, Grid
from engine.simulation.jumps import Jump
from engine.simulation.world import World

_PER_HAZARD = 30.0  # Brings a usual hazard rate to the order of one.


class Outcome(NamedTuple):
    odds: Array
    claim: Array
    dead: Mapping[str, int]
    """When each name that dies does so."""


class Drawn(NamedTuple):
    """By [draw, path], at the client's default."""

    place: tuple[Array, Array, Array]
    """An index into [node, side, path]."""
    claim: Array
    """Zero if the client outlives the set."""
    dead: Mapping[tuple[str, int], Array]
    """Whether each name dies, by when."""


class ReferenceDefaults:
    """`claim` is [node, side, path], and is that with no such default."""

    def __init__(
        self, world: World, swaps: DefaultSwaps, grid: Grid, days: float, claim: Array
    ) -> None:
        self.world, self.swaps, self.grid, self.days, self.claim = world, swaps, grid, days, claim
        self._xp, self._client = world.backend.xp, swaps.counterparty
        self._stakes: dict[str, list[Stake]] = {}
        self._names: dict[str, list[str]] = defaultdict(list)
        """By shock: the reference names that it holds."""
        self._hazards: dict[str, Array] = {}
        """By shock: over the margin period from each node."""
        for reference, by_currency in swaps.by_name(world, grid):
            stakes = [Stake(swaps, reference, rows, days) for rows in by_currency.values()]
            self._stakes[reference.name] = stakes
            for paths in reference.shocks:
                self._names[paths.shock.key].append(reference.name)
                if days and world.portfolio.bank not in paths.shock.names:
                    self._hazards[paths.shock.key] = paths.hazard_within(days)
        # After a default the client's shocks and the market's jump lie in the past.
        self._shocks = self._shocks_of(self._client) if grid.nodes > 1 else []
        self.market = world.jump(self._client) if grid.nodes > 1 else None

    @classmethod
    def of(
        cls, world: World, position: Position, grid: Grid, days: float, claim: Array
    ) -> Self | None:
        """None for a set with no swap on a living name."""
        swaps = next((f for f in position.contingent if isinstance(f, DefaultSwaps)), None)
        return cls(world, swaps, grid, days, claim) if swaps else None

    def outcomes(self) -> Iterator[Outcome]:
        """Of the client's default. Their odds sum to one."""
        return self._outcomes(self.claim, self._shocks, self.market)

    def mean_claim(self) -> Array:
        """The mean of the claim's positive part; the claim itself where that is zero."""
        return self._mean_part(self.claim, self.outcomes(), 1.0)

    def mean_cover(self, cover: Array) -> Array:
        """Likewise the negative part, at the bank's default."""
        shocks = self._shocks_of(self.world.portfolio.bank)
        return self._mean_part(cover, self._outcomes(cover, shocks, None), -1.0)

    def sampled(self) -> Array:
        """[node, side, path]: the claim in one outcome for each path."""
        xp, claim = self._xp, self.claim
        left = xp.exp(-self.world.draws.thresholds(f"outcome:{self._client}", 1))
        for outcome in self.outcomes():
            claim, left = xp.where(left > 0, outcome.claim, claim), left - outcome.odds
        return claim

    def drawn(self, cells: Array) -> Drawn:
        """Given the cell of the client's default. All sets and clients share these draws."""
        world, xp, last = self.world, self._xp, 2 * self.grid.nodes - 1
        within = xp.minimum(cells, last)
        place = within // 2, within % 2, xp.arange(world.paths)
        dead: dict[tuple[str, int], Array] = defaultdict(lambda: xp.zeros(cells.shape, bool))
        for key, killed in self._killers().items():
            for name in self._names.get(key, ()):
                dead[name, AT_ONCE] = dead[name, AT_ONCE] | killed
        for key, hazard in self._hazards.items():
            hazards = xp.broadcast_to(hazard, (self.grid.nodes, world.paths))[place[0], place[2]]
            fires = world.draws.thresholds(f"margin period:{key}", len(cells)) < hazards
            for name in self._names[key]:
                late = dead[name, IN_MARGIN_PERIOD] | fires
                dead[name, IN_MARGIN_PERIOD] = late & ~dead[name, AT_ONCE]
        claim = self.claim[place]
        for (name, when), dies in dead.items():
            claim = claim + dies * self._jump(name, when, self.market)[place]
        # A set in close-out has today's node alone, whose last cell counts.
        return Drawn(place, claim * (cells < max(last, 2)), dict(dead))

    def traits(self) -> Array:
        """[node, 2, path]: guides to the reserve for these jumps, known at each node.

        Each is the protection to come times the rate at which it is lost: that of the quoted
        curves, and that of the path.
        """
        xp, times = self._xp, self.grid.times
        rates = {}
        for paths in self._shocks:
            quoted = xp.asarray(paths.shock.hazard.at(times)[:, None, None])
            rates[paths.shock.key] = quoted + xp.asarray([[0.0], [1.0]]) * paths.moving[:, None]
        left = np.maximum(times[-1] - times, 1e-6)
        gains = {
            name: xp.maximum(sum(stake.mean_payoff(left) for stake in stakes), 0.0)
            for name, stakes in self._stakes.items()
        }
        total, traits = sum(rates.values()), xp.zeros((len(times), 2, self.world.paths))
        for key, names in self._names.items():
            late = total * self._hazards[key][:, None] if key in self._hazards else 0.0
            traits += (rates.get(key, 0.0) + late) * sum(gains[name][:, None] for name in names)
        return _PER_HAZARD * traits

    def joint_claim(self, unsecured: Array, until: float) -> tuple[Array, Array]:
        """[node, path]: what joint defaults add to the claim within a year, or until a time.

        The first is the mean over all the client's shocks, and the second over its common ones.
        """
        xp, years = self._xp, np.clip(until - self.grid.times, 1e-6, 1)
        shares, added = self._shares(self._shocks), xp.zeros(unsecured.shape)
        for key, share in shares.items():
            stakes = (stake for name in self._names.get(key, ()) for stake in self._stakes[name])
            jump = sum(
                s.scale(self.market) * (s.mean_payoff(years) - s.closed[:, AFTER]) for s in stakes
            )
            added += share[:, AFTER] * (xp.maximum(unsecured + jump, 0) - xp.maximum(unsecured, 0))
        return added, added / (1e-12 + sum(share[:, AFTER] for share in shares.values()))

    def _shocks_of(self, party: str) -> list[ShockPaths]:
        shocks = shocks_of(party, self.world.portfolio)
        return [ShockPaths(self.world, self.grid, shock) for shock in shocks]

    def _shares(self, shocks: list[ShockPaths]) -> dict[str, Array]:
        """By common shock: the chance that a party's default in each cell is its doing."""
        hazards = {paths.shock.key: paths.hazard_in_cells() for paths in shocks}
        total = sum(hazards.values()) + 1e-300
        return {key: hazards[key] / total for key in list(hazards)[1:]}

    def _killers(self) -> dict[str, Array]:
        """By shock: whether it is the first of the client's to fire."""
        xp, count = self._xp, len(self._shocks)
        if not any(paths.shock.key in self._names for paths in self._shocks):
            return {}
        # Of two that fire in one cell, each comes first on some of the paths.
        turn = xp.arange(self.world.paths)
        order = [p.fired() * count + (turn + k) % count for k, p in enumerate(self._shocks)]
        first = xp.stack(order).min(axis=0)
        return {p.shock.key: own == first for p, own in zip(self._shocks, order, strict=True)}

    def _jump(self, name: str, when: int, market: Jump | None) -> Array:
        return sum(stake.scale(market) * stake.jump(when) for stake in self._stakes[name])

    def _outcomes(
        self, claim: Array, shocks: list[ShockPaths], market: Jump | None
    ) -> Iterator[Outcome]:
        """At most one more shock fires in the margin period."""
        xp = self._xp
        causes: dict[tuple[str, ...], Array] = defaultdict(float)
        for key, share in self._shares(shocks).items():
            if key in self._names:
                causes[tuple(self._names[key])] = causes[tuple(self._names[key])] + share
        causes[()] = 1.0 - sum(causes.values())
        hazards: dict[tuple[str, ...], Array] = defaultdict(float)
        for key, hazard in self._hazards.items():
            hazards[tuple(self._names[key])] = hazards[tuple(self._names[key])] + hazard
        odds = {hit: -xp.expm1(-hazard)[:, None] for hit, hazard in hazards.items()}
        most = xp.maximum(sum(odds.values(), xp.zeros(1)), 1.0)
        for names, share in causes.items():
            joint, quiet = dict.fromkeys(names, AT_ONCE), 1.0
            owed = claim + sum(self._jump(name, AT_ONCE, market) for name in names)
            for hit, chance in odds.items():
                if late := {n: IN_MARGIN_PERIOD for n in hit if n not in joint}:
                    jump = sum(self._jump(name, IN_MARGIN_PERIOD, market) for name in late)
                    yield Outcome(share * chance / most, owed + jump, joint | late)
                    quiet = quiet - chance / most
            yield Outcome(share * quiet, owed, joint)

    def _mean_part(self, claim: Array, outcomes: Iterator[Outcome], sign: float) -> Array:
        xp = self._xp
        mean = sum(outcome.odds * xp.maximum(sign * outcome.claim, 0.0) for outcome in outcomes)
        return sign * xp.where(mean > 0, mean, xp.minimum(sign * claim, 0.0))
