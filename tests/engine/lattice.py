"""The XVA equations solved exactly, for clients that each owe one certain amount.

Rates are zero and the clients are alike, so the state is the number alive. Nothing here is shared
with the engine: there is no simulation and no regression.
"""

import math

import numpy as np


def _deaths(alive, own, common, years):
    """The chance of each number of defaults, from 0 to `alive`."""
    p, spared = -math.expm1(-own * years), math.exp(-common * years)
    odds = [math.comb(alive, k) * p**k * (1 - p) ** (alive - k) for k in range(alive + 1)]
    odds = spared * np.array(odds)
    odds[-1] += 1 - spared
    return odds


def _shortfall(losses, odds, level):
    order = np.argsort(-losses)
    taken = np.diff(np.minimum(np.cumsum(odds[order]), 1 - level), prepend=0)
    return float(taken @ losses[order]) / (1 - level)


def solve(*, clients, owed, years, hazard, recovery, spread, hurdle, level, common=0.0):
    """Today's figures. The year's funding cost is taken as that of no default; keep it small."""
    per_year = 200
    steps, dt, own = round(years * per_year), 1 / per_year, hazard - common
    alive = np.arange(clients + 1)
    moves = np.zeros((clients + 1, clients + 1))
    for n in alive:
        moves[n, n::-1] = _deaths(n, own, common, dt)
    left = np.arange(steps, -1, -1)[:, None] * dt
    cva = (1 - recovery) * owed * -np.expm1(-hazard * left) * alive
    fva, kva, ec, cost = np.zeros((4, steps + 1, clients + 1))
    for i in reversed(range(steps)):
        end = min(i + per_year, steps)
        later_fva, later_kva = moves @ fva[i + 1], moves @ kva[i + 1]
        for n in alive[1:]:
            dead = np.arange(n + 1)
            # On average, those who die are funded for half of the year.
            funding = (cost[i + 1 : end, n].sum() + cost[i + 1 : end, n - dead].sum(axis=0)) / 2
            losses = (1 - recovery) * owed * dead + funding + (cva + fva)[end, n - dead]
            losses -= cva[i, n] + later_fva[n]
            ec[i, n] = _shortfall(losses, _deaths(n, own, common, (end - i) * dt), level)
        kva[i] = later_kva + hurdle * dt * np.maximum(ec[i] - later_kva, 0)
        cost[i] = (
            spread
            * dt
            * np.maximum(owed * alive - cva[i] - later_fva - np.maximum(ec[i], kva[i]), 0)
        )
        fva[i] = later_fva + cost[i]
    return {"cva": cva[0, -1], "fva": fva[0, -1], "ec": ec[0, -1], "kva": kva[0, -1]}


def solve_one(*, owed, years, hazard, recovery, spread, hurdle, level):
    """The same for one client, with the funding cost of each date of default.

    The worst losses are the latest defaults, which were funded for longest. `solve` gives them all
    half a year, which matters little to KVA but much to its slope in the bank's spread.
    """
    per_year = 200
    steps, dt = round(years * per_year), 1 / per_year
    cva = (1 - recovery) * owed * -np.expm1(-hazard * np.arange(steps, -1, -1) * dt)
    fva, kva, ec, cost = np.zeros((4, steps + 1))
    for i in reversed(range(steps)):
        end = min(i + per_year, steps)
        alive = np.exp(-hazard * dt * np.arange(end - i + 1))
        later_fva, later_kva = alive[1] * fva[i + 1], alive[1] * kva[i + 1]
        funding = np.cumsum(cost[i:end])  # This step's own cost is as yet zero, and is not in CA.
        losses = np.append((1 - recovery) * owed + funding, funding[-1] + cva[end] + fva[end])
        odds = np.append(-np.diff(alive), alive[-1])
        ec[i] = _shortfall(losses - cva[i] - later_fva, odds, level)
        kva[i] = later_kva + hurdle * dt * max(ec[i] - later_kva, 0)
        cost[i] = spread * dt * max(owed - cva[i] - later_fva - max(ec[i], kva[i]), 0)
        fva[i] = later_fva + cost[i]
    return {"cva": cva[0], "fva": fva[0], "ec": ec[0], "kva": kva[0]}
