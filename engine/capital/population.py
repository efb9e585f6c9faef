"""Sums over the clients that are alive in each default scenario.

The largest clients are kept by name, since one default among them decides the tail. The rest are
streamed into a pool. Amounts are rounded to a power of two on the way in, so the pool's additions
are exact: its bits do not depend on their order, and a client can be taken out again.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.compute.kernel import kernel, shared
from engine.compute.maths import wide
from engine.exposure import profile as field
from engine.exposure.profile import ClientProfile, SetSummary
from engine.memory import NAMED_CLIENTS, POOLED_AT_ONCE
from engine.simulation.world import World

# Rows of the totals. The first seven are the profiles' own fields, and one row follows for each
# common shock: the jump if it fires.
NEED_BEFORE, NEED_AFTER, RESERVE = field.NEED_BEFORE, field.NEED_AFTER, field.RESERVE
COST = field.CARRY  # Default losses and the funding of initial margin, over the next step.
SURPRISE = field.EXPECTED_JUMP  # Jumps over the next step, less their expectation.
LIFETIME, FUNDING = field.LIFETIME, field.FUNDING
SWING = 7  # A guide to how far the market can move the reserves in a year.
SPREAD = 8  # A guide to how far it can move the exposure.
OWN_JUMP, OWN_VARIANCE = 9, 10  # Of the year's jumps from the clients' own shocks.
SHOCKS = 11
_DRAWN_ROWS = RESERVE, COST, SURPRISE, SWING, SPREAD, OWN_JUMP  # Where the drawn fields go.


class Clients:
    """Some clients as kernels read them, the longest-lived first."""

    def __init__(self, world: World, profiles: Sequence[ClientProfile], shocks: Sequence[str]):
        xp, ordered = world.backend.xp, sorted(profiles, key=lambda profile: -profile.nodes)
        self._nodes = [profile.nodes for profile in ordered]
        # A kernel is compiled for one length of tuple, so the last is repeated to fill it.
        padded = ordered + ordered[-1:] * (NAMED_CLIENTS - len(ordered))
        self.fields = tuple(profile.fields for profile in padded)
        self.default_step = xp.stack([profile.default_step for profile in ordered])
        self.default_loss = xp.stack([profile.default_loss for profile in ordered])
        members = [[key in profile.shocks for key in shocks] for profile in ordered]
        self.membership = xp.asarray(np.array(members, bool))
        self.by_draw = [profile.by_draw for profile in ordered if profile.by_draw is not None]

    def present(self, node: int) -> int:
        return sum(node < nodes for nodes in self._nodes)


@shared
def _rounded(amount: float, big: float) -> float:
    # Adding a big number pushes the low bits out. With zero, nothing is rounded.
    return (amount + big) - big


@shared
def _contribution(own: Array, span: slice, big: float, big_square: float, out: Array) -> None:
    """A live client's part of each row of the totals."""
    for row in range(SWING):
        amount, sign = own[row, span], -1.0 if row == SURPRISE else 1.0
        for p in range(amount.shape[0]):
            out[row, p] = _rounded(sign * wide(amount[p]), big)
    means, spreads = own[field.JUMP_MEAN, span], own[field.JUMP_SPREAD, span]
    swings = own[field.SWING, span]
    odds, jump, shock = (
        own[field.OWN_ODDS, span],
        own[field.OWN_JUMP, span],
        own[field.SHOCK_JUMP, span],
    )
    for p in range(means.shape[0]):
        out[SWING, p] = _rounded(wide(swings[p]), big)
        out[SPREAD, p] = _rounded(wide(spreads[p]), big)
        out[OWN_JUMP, p], out[SHOCKS, p] = (
            _rounded(wide(jump[p]), big),
            _rounded(wide(shock[p]), big),
        )
    for p in range(means.shape[0]):
        mean, spread = wide(means[p]), wide(spreads[p])
        square = max(mean, 0.0) ** 2 + spread * spread
        # Far out of the money the spread is no longer at stake.
        at_stake = square * spread / (spread + max(-mean, 0.0) + 1e-30)
        out[OWN_VARIANCE, p] = _rounded(odds[p] * at_stake, big_square)


@kernel(block=256)
def _add_clients(
    lo: int,
    hi: int,
    work: Array,
    node: int,
    sign: float,
    rounding: tuple[float, float],
    fields: tuple[Array, ...],
    clients: int,
    default_step: Array,
    default_loss: Array,
    membership: Array,
    start: Array,
    totals: Array,
) -> None:
    """`totals` becomes `start` plus the clients. An empty `start` stands for zero."""
    span, paths, (rows, draws, _) = slice(int(lo), int(hi)), int(hi - lo), totals.shape
    part, alive, sums = work[: SHOCKS + 1], work[SHOCKS + 1], work[SHOCKS + 2 :]
    for slot in range(rows * draws):
        for p in range(paths):
            sums[slot, p] = 0.0
    for client in range(clients):
        _contribution(fields[client][node], span, rounding[0], rounding[1], part)
        for draw in range(draws):
            step, loss = default_step[client, draw, span], default_loss[client, draw, span]
            own = sums[draw * rows :]
            for p in range(paths):
                alive[p] = sign if step[p] >= node else 0.0
                dies, lost = sign if step[p] == node else 0.0, _rounded(loss[p], rounding[0])
                own[COST, p] += dies * lost
                own[SURPRISE, p] += dies * (lost - part[RESERVE, p])
            for row in range(rows):
                if row < SHOCKS or membership[client, row - SHOCKS]:
                    amount, total = part[min(row, SHOCKS)], own[row]
                    for p in range(paths):
                        total[p] += alive[p] * amount[p]
    for row in range(rows):
        for draw in range(draws):
            added, out = sums[draw * rows + row], totals[row, draw, span]
            if start.shape[0]:
                before = start[row, draw, span]
                for p in range(paths):
                    added[p] += before[p]
            for p in range(paths):
                out[p] = added[p]


def _big(bound: float) -> float:
    """Rounds to a step of which sums up to 256 times the bound are exact; it changes rarely."""
    return 1.5 * 2.0 ** (4 * math.ceil(math.log2(max(bound, 1.0)) / 4) + 8)


@dataclass(frozen=True)
class Layout:
    """What all sums over one book's clients must agree on."""

    nodes: int
    shocks: tuple[str, ...]
    rounding: tuple[float, float]

    @classmethod
    def of(cls, nodes: int, shocks: Sequence[str], gross: Sequence[float]) -> "Layout":
        """`gross` holds, for each client, a bound on its amounts."""
        rounding = _big(math.fsum(gross)), _big(math.fsum(g * g for g in gross))
        return cls(nodes, tuple(shocks), rounding)

    @property
    def terms(self) -> list[Any]:
        """All but the nodes, which a pool can gain or lose."""
        return [*self.shocks, *self.rounding]


class Population:
    def __init__(self, world: World, layout: Layout) -> None:
        self.world, self.layout, self.shocks = world, layout, layout.shocks
        self.sizes: dict[str, float] = {}
        self.sets: dict[str, dict[str, SetSummary]] = {}
        """By client, then netting set."""
        self.named: dict[str, ClientProfile] = {}
        self.pool: Array | None = None
        """[node, row, draw, path]"""
        self._waiting: list[ClientProfile] = []

    def note(self, key: str, size: float, sets: dict[str, SetSummary]) -> None:
        """Count a client whose amounts come with a resumed pool."""
        self.sizes[key], self.sets[key] = size, sets

    def add(self, key: str, profile: ClientProfile) -> None:
        self.note(key, profile.size, profile.sets)
        self.named[key] = profile
        if len(self.named) > NAMED_CLIENTS:
            self._waiting.append(self.named.pop(min(self.named, key=self._rank)))
        if len(self._waiting) == POOLED_AT_ONCE:
            self.settle()

    def largest(self, count: int) -> list[str]:
        return heapq.nlargest(count, self.sizes, key=self._rank)

    def resume(self, pool: Array) -> None:
        """Add a pool that was summed elsewhere, which is left as it is."""
        nodes = min(len(pool), self.layout.nodes)
        self._own_pool()[:nodes] += pool[:nodes]

    def take_out(self, profile: ClientProfile) -> None:
        self._pour([profile], -1.0)

    def settle(self) -> None:
        """Pool the clients that wait. They go in batches, to pass over the pool less often."""
        waiting, self._waiting = self._waiting, []
        if waiting:
            self._pour(waiting, 1.0)

    def summaries(self) -> dict[str, SetSummary]:
        by_name = {name: own for sets in self.sets.values() for name, own in sets.items()}
        return {name: by_name[name] for name in sorted(by_name)}

    def _rank(self, key: str) -> tuple[float, str]:
        return self.sizes[key], key

    def _own_pool(self) -> Array:
        if self.pool is None:
            self.pool = self.world.backend.xp.zeros((self.layout.nodes, *self._shape))
        return self.pool

    def _pour(self, profiles: Sequence[ClientProfile], sign: float) -> None:
        pool, clients = self._own_pool(), Clients(self.world, profiles, self.shocks)
        for node in range(min(max(profile.nodes for profile in profiles), len(pool))):
            self._add(clients, node, sign, self.layout.rounding, pool[node], pool[node])

    def named_clients(self) -> Clients:
        return Clients(self.world, [self.named[key] for key in sorted(self.named)], self.shocks)

    def at(self, node: int, named: Clients) -> tuple[Array, Array]:
        """The totals, and the variance of the pool's own jumps."""
        xp, totals = self.world.backend.xp, self.world.backend.xp.empty(self._shape)
        pooled = totals[:0] if self.pool is None else self.pool[node]
        self._add(named, node, 1.0, (0.0, 0.0), pooled, totals)
        return totals, xp.zeros(self._shape[1:]) if self.pool is None else pooled[OWN_VARIANCE]

    @property
    def _shape(self) -> tuple[int, int, int]:
        return SHOCKS + len(self.shocks), self.world.default_draws, self.world.paths

    def _add(
        self,
        clients: Clients,
        node: int,
        sign: float,
        rounding: tuple[float, float],
        start: Array,
        totals: Array,
    ) -> None:
        rows, draws, paths = self._shape
        own = clients.default_step, clients.default_loss, clients.membership
        inputs = node, sign, rounding, clients.fields, clients.present(node), *own
        work = SHOCKS + 2 + rows * draws
        self.world.backend.run(_add_clients, paths, *inputs, start, totals, work=work)
        for by_draw in (own[node] for own in clients.by_draw if node < len(own)):
            for row, amounts in zip(_DRAWN_ROWS, by_draw, strict=True):
                totals[row] += sign * _rounded(amounts.astype(np.float64), rounding[0])
            square = by_draw[field.DRAWN_SPREAD].astype(np.float64) ** 2
            totals[OWN_VARIANCE] += sign * _rounded(square, rounding[1])
