"""The steps that follow some rate options along the paths.

Until its first decision an option is a function of the state alone, so such options share one table
at each node. Only what depends on an earlier decision takes steps of its own.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.rates import follow
from engine.contingent.rates.decisions import ratio, runs
from engine.contingent.rates.lattice import Lattice
from engine.contingent.rates.state_tables import Dates
from engine.exposure.claims import BEGIN, END, RESET_LOAD
from engine.exposure.tables import tabulate
from engine.model import reach
from engine.simulation.drivers import Driver, law
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR

_SAME_TIME = 1e-9
_DRAWS_A_STEP = 512


class Steps(NamedTuple):
    """The first arguments of `follow`."""

    steps: Ints
    terms: Floats
    tables: Floats
    payoffs: Floats
    coefficients: Floats
    lags: Floats


class Planner:
    def __init__(self, lattice: Lattice, driver: Driver, grid: Grid, days_on: float) -> None:
        self._lattice, self._decisions = lattice, lattice.decisions
        self._driver, self._grid, self._days_on = driver, grid, days_on
        self._now = grid.times + days_on / DAYS_PER_YEAR
        self._variance = law(driver, grid, days_on).state_variance
        self._known = np.searchsorted(grid.times, self._decisions.time - _SAME_TIME)
        """The first node at which each decision has been made."""
        self._paid = np.searchsorted(grid.edges[:, 0], self._decisions.ends - _SAME_TIME)
        self._is_cash = np.ones(len(self._known), bool)
        self._is_cash[self._decisions.physical] = False
        self._parts: list[tuple[Ints, Ints, Floats]] = []

    def steps(self, owners: Ints) -> Steps:
        """`owners` has a number for each decision. Only those of one owner share tables."""
        tables, payoffs, swaps = self._while_open(owners), self._decide(), self._swaps()
        self._cash()
        decision, steps, terms = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        steps[:, follow.OWNER] = owners[decision]
        order = np.lexsort((steps[:, follow.KIND], decision))
        return Steps(steps[order], terms[order], tables, payoffs, *swaps)

    def _add(
        self, kind: int, chosen: Ints, node: Ints, whole: tuple[Ints, ...], *terms: Floats | Ints
    ) -> None:
        steps, reals = np.zeros((len(node), 6), np.int64), np.zeros((len(node), follow.TERMS))
        steps[:, follow.KIND], steps[:, follow.NODE] = kind, node
        for column, numbers in enumerate(whole, start=follow.ROW):
            steps[:, column] = numbers
        for column, term in enumerate(terms):
            reals[:, column] = term
        self._parts.append((chosen, steps, reals))

    def _shares(self, node: Ints, until: Floats) -> Floats:
        """[side, row]: the share of each node's cells that lies before a time."""
        edges, lengths = self._grid.edges[node, :2].T, self._grid.lengths[node].T
        return np.clip((until - edges) / np.maximum(lengths, 1e-12), 0, 1)

    def _while_open(self, owners: Ints) -> Floats:
        opens, grid = self._decisions.opens, self._grid
        chosen, node = runs(np.where(opens, 0, np.roll(self._known, 1)), self._known)
        sharers = np.where(opens[chosen], -1 - owners[chosen], chosen)
        _, first, table = np.unique(sharers * grid.nodes + node, True, True)
        scale = ratio(np.ones(grid.nodes), np.sqrt(self._variance))[node[first]]
        rows = (np.arange(len(first)),)
        self._add(follow.OPEN, chosen[first], node[first], rows, scale, opens[chosen[first]])
        cells = np.column_stack([grid.times, grid.lengths[:, 1]])[node]
        dates = Dates(chosen, self._now[node], self._variance[node])
        return self._lattice.tables(dates, cells, table)

    def _decide(self) -> Floats:
        decisions, grid, lattice = self._decisions, self._grid, self._lattice
        chosen = np.flatnonzero(self._known < grid.nodes)
        node, time, a = self._known[chosen], decisions.time[chosen], decisions.reversion
        last, variances = np.maximum(node - 1, 0), law(self._driver, grid).state_variance
        since, until = time - grid.times[last], grid.times[node] - time
        early, late, own = np.exp(-a * since), np.exp(-a * until), decisions.variance[chosen]
        # What the state gathers after the last node: up to the decision, and up to this node.
        part = np.maximum(own - early**2 * variances[last], 0.0)
        whole = variances[node] - (early * late) ** 2 * variances[last]
        by_this = ratio(late * part, whole * (whole > 1e-12 * variances[node]))
        by_last = early * (1 - by_this * late)
        # Each state is centred under its own time's unit; the bridge needs them under this node's.
        shift = by_last * reach(a, since + until) * variances[last] - reach(a, until) * own
        loose = np.maximum(part * (1 - by_this * late), 0.0)

        # An option's next decision within one step goes on from where the last left the bridge.
        follows = (decisions.opens[chosen] == 0) & (node == np.roll(node, 1))
        decay = np.exp(-a * np.abs(time - np.roll(time, 1)))
        shared = follows * np.roll(part, 1) * (decay - by_this * np.roll(late, 1))
        kept, rows = ratio(shared, np.roll(loose, 1)), np.arange(len(chosen))
        noise = np.sqrt(np.maximum(loose - kept * shared, 0.0))
        draw = node * _DRAWS_A_STEP + rows - np.maximum.accumulate(rows * ~follows)

        bonds = np.diff(decisions.starts)[chosen] * self._is_cash[chosen]
        bridge = by_last, by_this, shift, kept, noise, ratio(np.ones(len(own)), np.sqrt(own))
        rule = lattice.side[chosen], lattice.boundary[chosen], decisions.opens[chosen]
        self._add(
            follow.DECIDE, chosen, node, (decisions.starts[chosen], bonds, draw), *bridge, *rule
        )

        # Cash is counted in bonds due on the day when it is paid.
        owner, s = decisions.bonds.decision, decisions.spreads
        paid = decisions.spread(owner, decisions.ends[owner])
        amount = decisions.sign[owner] * decisions.bonds.amount * np.exp((paid**2 - s**2) / 2)
        return np.column_stack([amount, paid - s])

    def _cash(self) -> None:
        chosen, node = runs(self._known, self._paid * self._is_cash)
        ends = self._decisions.ends[chosen]
        exponent = -reach(self._decisions.reversion, ends - self._now[node])
        shift, (before, after) = -(exponent**2) * self._variance[node] / 2, self._shares(node, ends)
        years = after * (ends - self._grid.times[node])
        self._add(follow.CASH, chosen, node, (), exponent, shift, before, after, years)

    def _swaps(self) -> tuple[Floats, Floats]:
        swaps, physical, grid = self._decisions.swaps, self._decisions.physical, self._grid
        group, node = runs(self._known[physical], self._paid[physical])
        if swaps is None or not len(group):
            return np.zeros((1, 1, 4, 4)), np.zeros((1, 1, 2, 1))
        table, chosen = tabulate(swaps, grid, self._days_on, len(physical)), physical[group]

        # A table takes a reset's state between its nodes. The first one is tied to the decision's
        # own draw on the bridge, and leaving that out would cost the holder part of the value.
        resets = np.flatnonzero(swaps.rows[:, RESET_LOAD])
        resets = resets[np.argsort(swaps.rows[resets, BEGIN], kind="stable")]
        found, first = np.unique(swaps.deal[resets], return_index=True)
        coupons = np.zeros((len(physical), swaps.rows.shape[1]))
        coupons[found] = swaps.rows[resets[first]]
        begin, end, load = coupons[group][:, [BEGIN, END, RESET_LOAD]].T
        known = grid.times[self._known[chosen]]
        tied = np.clip(ratio(known - begin, known - self._decisions.time[chosen]), 0, 1)
        loads = load * tied * (self._shares(node, end) - self._shares(node, begin))
        live = table.terms[node] > 0
        whole = group[live], table.terms[node[live]]
        self._add(follow.SWAP, chosen[live], node[live], whole, *loads[:, live])
        return table.coefficients, table.lags
