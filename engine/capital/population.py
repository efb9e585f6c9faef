"""Sums over the clients that are alive in each default scenario.

The largest clients are kept by name, since one default among them decides the tail. The rest are
streamed into a pool. Amounts are rounded to a power of two on the way in, so the pool's additions
are exact: its bits do not depend on their order, and a client can be taken out again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.compute.kernel import kernel, shared
from engine.exposure import profile as field
from engine.exposure.profile import ClientProfile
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


@dataclass(frozen=True)
class Clients:
    """Some clients at one node."""

    fields: Array
    """[client, field, path]"""
    default_step: Array
    default_loss: Array
    membership: Array
    """[client, common shock]"""


@shared
def _rounded(amount: float, big: float) -> float:
    # Adding a big number pushes the low bits out. With zero, nothing is rounded.
    return (amount + big) - big


@kernel(block=256)
def _add_clients(
    lo: int,
    hi: int,
    node: int,
    sign: float,
    big: float,
    big_square: float,
    fields: Array,
    default_step: Array,
    default_loss: Array,
    membership: Array,
    work: Array,
    totals: Array,
) -> None:
    for client in range(fields.shape[0]):
        own = fields[client]
        for row in range(SWING):
            for p in range(lo, hi):
                work[row, p] = sign * _rounded(own[row, p], big)
        for p in range(lo, hi):
            mean, spread = (
                max(float(own[field.JUMP_MEAN, p]), 0.0),
                float(own[field.JUMP_SPREAD, p]),
            )
            square = mean * mean + spread * spread
            held = float(own[field.RESERVE, p]) + own[field.FUNDING, p]
            exposed = spread / math.sqrt(square + 1e-30)
            work[SWING, p] = sign * _rounded(held * exposed, big)
            work[SPREAD, p] = sign * _rounded(spread, big)
            work[OWN_JUMP, p] = sign * _rounded(own[field.OWN_JUMP, p], big)
            # Far out of the money the spread is no longer at stake.
            at_stake = square * spread / (spread + max(-own[field.JUMP_MEAN, p], 0.0) + 1e-30)
            work[OWN_VARIANCE, p] = sign * _rounded(own[field.OWN_ODDS, p] * at_stake, big_square)
            work[SHOCKS, p] = sign * _rounded(own[field.SHOCK_JUMP, p], big)
            work[SURPRISE, p] = -work[SURPRISE, p]
        for draw in range(default_step.shape[1]):
            step, loss = default_step[client, draw], default_loss[client, draw]
            for row in range(totals.shape[0]):
                if row < SHOCKS or membership[client, row - SHOCKS]:
                    amount, total = work[min(row, SHOCKS)], totals[row, draw]
                    for p in range(lo, hi):
                        total[p] += amount[p] if step[p] >= node else 0.0
            cost, surprise, freed = totals[COST, draw], totals[SURPRISE, draw], work[RESERVE]
            for p in range(lo, hi):
                lost = sign * _rounded(loss[p], big)
                cost[p] += lost if step[p] == node else 0.0
                surprise[p] += lost - freed[p] if step[p] == node else 0.0


def _big(bound: float) -> float:
    """Rounds to a step of which sums up to 256 times the bound are exact; it changes rarely."""
    return 1.5 * 2.0 ** (4 * math.ceil(math.log2(max(bound, 1.0)) / 4) + 8)


class Population:
    def __init__(self, world: World, shocks: Sequence[str], gross: Sequence[float]) -> None:
        """`gross` holds, for each client, a bound on its amounts."""
        self.world, self.shocks = world, tuple(shocks)
        self.rounding = _big(math.fsum(gross)), _big(math.fsum(g * g for g in gross))
        self.named: dict[str, ClientProfile] = {}
        self.pool: Array | None = None
        """[node, row, draw, path]"""
        self._waiting: list[ClientProfile] = []

    def add(self, key: str, profile: ClientProfile) -> None:
        self.named[key] = profile
        if len(self.named) > NAMED_CLIENTS:
            smallest = min(self.named, key=lambda name: (self.named[name].size, name))
            self._waiting.append(self.named.pop(smallest))
        if len(self._waiting) == POOLED_AT_ONCE:
            self.settle()

    def settle(self) -> None:
        """Pool the clients that wait. They go in batches, to pass over the pool less often."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        if self.pool is None:
            self.pool = self.world.backend.xp.zeros((self.world.grid.nodes, *self._shape))
        for node in range(max(profile.nodes for profile in waiting)):
            self._add(self._at(waiting, node), node, 1.0, self.rounding, self.pool[node])

    def at(self, node: int) -> tuple[Array, Clients, Array]:
        """The totals, the named clients, and the variance of the pool's own jumps."""
        xp = self.world.backend.xp
        totals = xp.zeros(self._shape) if self.pool is None else self.pool[node].copy()
        pooled_variance = totals[OWN_VARIANCE].copy()
        clients = self._at([self.named[key] for key in sorted(self.named)], node)
        self._add(clients, node, 1.0, (0.0, 0.0), totals)
        return totals, clients, pooled_variance

    @property
    def _shape(self) -> tuple[int, int, int]:
        return SHOCKS + len(self.shocks), self.world.default_draws, self.world.paths

    def _at(self, profiles: Sequence[ClientProfile], node: int) -> Clients:
        xp, (_, draws, paths) = self.world.backend.xp, self._shape
        present = [profile for profile in profiles if node < profile.nodes]
        count = len(present)
        membership = np.array([[key in p.shocks for key in self.shocks] for p in present], bool)
        clients = Clients(
            xp.empty((count, field.FIELDS, paths), np.float32),
            xp.empty((count, draws, paths), np.int32),
            xp.empty((count, draws, paths)),
            xp.asarray(membership.reshape(count, len(self.shocks))),
        )
        for slot, profile in enumerate(present):
            clients.fields[slot] = profile.fields[node]
            clients.default_step[slot] = profile.default_step
            clients.default_loss[slot] = profile.default_loss
        return clients

    def _add(
        self, clients: Clients, node: int, sign: float, rounding: tuple[float, float], totals: Array
    ) -> None:
        backend, paths = self.world.backend, self.world.paths
        inputs = clients.fields, clients.default_step, clients.default_loss, clients.membership
        work = backend.xp.empty((SHOCKS + 1, paths))
        backend.run(_add_clients, paths, node, sign, *rounding, *inputs, work, totals)
