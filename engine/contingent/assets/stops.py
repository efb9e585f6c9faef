"""The times at which an option is looked at along a path, and the cells that each stands for.

Exercise dates cut an option's life into periods. A node's cells may hold parts of several, and each
part takes its value from its own time nearest to the node. A time between nodes is reached on a
Brownian bridge. The margin period's move is always the node's own, so it nets with other deals'.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.arrays import Floats, Ints
from engine.contingent.assets.exchange import LEAST_DEVIATION, Exchange
from engine.portfolio import Portfolio
from engine.simulation.grid import Grid
from engine.terms import DAYS_PER_YEAR

if TYPE_CHECKING:
    from engine.contingent.assets.bermudan import Rule

NODE, ANCHOR, DRAW, DECIDES, TABLE, LATER_TABLE = range(6)
"""Columns of `links`. `ANCHOR` is the first node that is not before the stop."""
EARLY, LATE, YEARS, KEEP, TAKE, SHIFT, NOISE, RATE_NOISE = range(8)
"""Columns of `terms`: the shares of the node's cells, and the years until payment. Then the state:
KEEP x the last stop's + TAKE x the anchor's + SHIFT + NOISE x a normal."""
DEVIATION, LATER_DEVIATION, CERTAIN, OPEN, MOVE, DRIFT, DOUBT, GAIN = range(8, 16)
"""What is left of the volatility. `CERTAIN` is added to the moneyness where it decides exercise.
`OPEN` is zero once cash is fixed. `MOVE` and `DRIFT` make the branch. Where a delivery is
decided within the margin period, `DOUBT` is the deviation of the moneyness at the expiry, given the
branch; elsewhere it is zero. `GAIN` is three columns."""
_COLUMNS = GAIN + 3
_DRAWS_A_DAY = 1000
_FAR = 1e3


class Stops(NamedTuple):
    links: Ints
    terms: Floats
    tables: Floats
    maps: Floats
    """With `tables`, as in `Premiums`."""


class _Times(NamedTuple):
    """In days from today, and in the order of the walk."""

    day: Floats
    period: Ints
    """The number of exercise dates that are behind."""
    node: Ints
    shares: Floats


def _shares(edges: Floats, begin: Floats | float, end: Floats | float) -> Floats:
    """[row, side]: of the cells between some edges. Today's first has no length, and counts."""
    lengths = np.maximum(np.diff(edges), 1e-9)
    first, last = (np.reshape(day, (-1, 1)) - edges[:, :2] for day in (begin, end))
    shares: Floats = np.clip(last / lengths, 0, 1) - np.clip(first / lengths, 0, 1)
    return shares


def _while_open(exchange: Exchange, edges: Floats) -> _Times:
    nodes, expiry = edges[:, 1], float(exchange.exercises[-1])
    early = exchange.exercises[:-1][exchange.exercises[:-1] <= nodes[-1]]
    begins, ends = np.append(-1.0, early), np.append(early, expiry)
    node, period = np.nonzero((begins < edges[:, 2:]) & (ends >= edges[:, :1]))
    begin, end, last = begins[period], ends[period], period == len(early)
    day = np.clip(nodes[node], begin, end)
    # At the very expiry no risk would be left, for cells that stand for the time before it.
    middle = (np.maximum(begin, edges[node, 0]) + expiry) / 2
    day = np.where(last & (expiry < edges[node, 2]), np.minimum(day, middle), day)
    end = np.where(last & (nodes[node] <= expiry), max(exchange.delivery, 1), end)
    times = _Times(day, period, node, _shares(edges[node], begin, end))
    if not len(early):
        return times

    # A decision needs a stop of its own, and a bridge needs one at the node before it.
    passed = nodes[nodes <= expiry]
    day = np.concatenate([day, early, passed])
    behind = np.arange(1, len(early) + 1), np.searchsorted(early, passed, side="right")
    period = np.concatenate([period, *behind])
    _, first = np.unique(np.column_stack([day, period]), axis=0, return_index=True)
    node = np.append(node, np.searchsorted(nodes, day[len(node) :]))
    shares = np.vstack([times.shares, np.zeros((len(early) + len(passed), 2))])
    return _Times(day[first], period[first], node[first], shares[first])


def _until_paid(exchange: Exchange, edges: Floats) -> _Times:
    """The node before a European's expiry, the expiry, and the nodes at which it is yet to pay."""
    nodes, expiry, paid = edges[:, 1], float(exchange.exercises[-1]), max(exchange.delivery, 1)
    after = np.flatnonzero((nodes > expiry) & (edges[:, 0] < paid) & (paid > expiry))
    if not len(after):
        return _Times(np.empty(0), after, after, np.empty((0, 2)))
    day = np.array([nodes[after[0] - 1], expiry, *nodes[after]])
    shares = np.vstack([np.zeros((2, 2)), _shares(edges[after], expiry, paid)])
    return _Times(day, np.ones(len(day), np.int64), np.searchsorted(nodes, day), shares)


def stops_of(
    exchange: Exchange, rule: "Rule | None", portfolio: Portfolio, grid: Grid, days_on: float
) -> Stops:
    edges = np.round(grid.edges * DAYS_PER_YEAR, 6)
    parts = _while_open(exchange, edges), _until_paid(exchange, edges)
    times = _Times(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    day, nodes, live = times.day, edges[:, 1], len(parts[0].day)
    anchor = np.searchsorted(nodes, day) if rule else times.node
    days = np.concatenate([day, nodes[anchor], nodes[times.node], nodes[times.node] + days_on])
    variances = exchange.variance(portfolio.moments, np.append(days, exchange.exercises[-1]))
    own, anchored, at_node, branched = variances[:-1].reshape(4, -1)

    links, terms = np.full((len(day), 6), -1, np.int64), np.zeros((len(day), _COLUMNS))
    links[:, NODE], links[:, ANCHOR], links[:, DECIDES] = times.node, anchor, 0
    links[:, DRAW] = np.round(day * _DRAWS_A_DAY)
    terms[:, EARLY : LATE + 1] = times.shares
    terms[:, YEARS] = np.maximum(exchange.delivery - nodes[times.node], 0) / DAYS_PER_YEAR
    _bridge(terms, own, anchored, day == nodes[anchor])

    left, gap = np.maximum(variances[-1] - own, 0.0), np.maximum(branched - at_node, 0.0)
    # Of the margin period's move, only the part until the expiry decides the exercise.
    move = np.sqrt(np.minimum((left + 1e-30) / (gap + 1e-30), 1.0))
    terms[:, OPEN], terms[:, MOVE] = 1.0, move
    if not rule:
        _shrink(terms[:live], exchange.moneyness, own[:live], anchored[:live])
    if live < len(day):
        _settle(links[live + 1 :], terms[live + 1 :], exchange)
    move = terms[:, MOVE]
    terms[:, DRIFT] = move * (1 - move) * gap / 2
    if exchange.physical:
        doubt = np.maximum(move * np.sqrt((1 - move**2) * gap), LEAST_DEVIATION)
        terms[:, DOUBT] = np.where(move < 1, doubt, 0.0)
    for column, variance in ((DEVIATION, left), (LATER_DEVIATION, left - move**2 * gap)):
        terms[:, column] = np.maximum(np.sqrt(np.maximum(variance, 0.0)), LEAST_DEVIATION)
    if not rule:
        return Stops(links, terms, np.zeros((0, 1, 1)), np.zeros((0, 1)))
    premiums = _exercise_early(links, terms, times, exchange, rule, portfolio, days_on, gap)
    return Stops(links, terms, *premiums)


def _bridge(terms: Floats, own: Floats, anchored: Floats, on_node: Floats) -> None:
    """From the stop before to the anchor, with variance for a clock."""
    before = np.append(0.0, own[:-1])
    take = np.where(on_node, 1.0, np.clip((own - before) / (anchored - before + 1e-30), 0, 1))
    terms[:, KEEP], terms[:, TAKE] = 1 - take, take
    terms[:, NOISE] = np.sqrt(np.maximum(take * (anchored - own), 0.0))


def _shrink(terms: Floats, today: float, own: Floats, anchored: Floats) -> None:
    """A European has no past, so the node's moneyness is only scaled to the law of an earlier time.

    That keeps it in step with the forwards that hedge it, as a bridge would not.
    """
    take = np.sqrt((own + 1e-30) / (anchored + 1e-30))
    terms[:, KEEP], terms[:, TAKE], terms[:, NOISE] = 0.0, take, 0.0
    terms[:, SHIFT] = (1 - take) * today + (take * anchored - own) / 2


def _settle(links: Ints, terms: Floats, exchange: Exchange) -> None:
    """From the expiry on: cash stays as it was fixed, and a delivery is a forward or nothing."""
    if exchange.physical:
        links[0, DECIDES] = 1
        terms[0, GAIN : GAIN + 2] = -exchange.side, exchange.side  # It ends the paths that lapse.
        terms[1:, CERTAIN], terms[1:, MOVE] = exchange.side * _FAR, 1.0
    else:
        terms[1:, KEEP], terms[1:, [TAKE, NOISE, OPEN, MOVE]] = 1.0, 0.0


def _exercise_early(
    links: Ints,
    terms: Floats,
    times: _Times,
    exchange: Exchange,
    rule: "Rule",
    portfolio: Portfolio,
    days_on: float,
    gap: Floats,
) -> tuple[Floats, Floats]:
    from engine.contingent.assets.bermudan import Spread, spread_until

    dates, period = exchange.exercises, times.period
    decides = (period > 0) & (times.day == dates[period - 1])
    links[:, DECIDES], terms[decides, GAIN:] = decides, rule.gains[period[decides] - 1]

    reversion = portfolio.model.rates[exchange.currency].mean_reversion / DAYS_PER_YEAR
    own = spread_until(exchange, portfolio, times.day)
    before = own.at(np.maximum(np.arange(len(period)) - 1, 0))
    step = own.since(before, np.exp(-reversion * np.diff(times.day, prepend=0)))
    terms[:, RATE_NOISE] = terms[:, NOISE] * step.cross / (step.moneyness + 1e-18)

    counts, has_premium = times.shares.any(axis=1), period < len(dates) - 1
    now = np.flatnonzero(has_premium & (counts | decides))
    later = np.flatnonzero(has_premium & counts & (days_on > 0))
    rows = np.concatenate([now, later])
    ahead = dates[period[rows]] - times.day[rows]
    left = rule.spread.at(period[rows]).since(own.at(rows), np.exp(-reversion * ahead))
    # A branch that passes an exercise date takes the premium as it is on that date.
    used = np.append(np.zeros(len(now)), gap[later])
    share = np.maximum(1 - used / (left.moneyness + 1e-30), 0.0)
    left = Spread(left.moneyness * share, left.cross * share, left.rate * share, left.decay**share)
    links[now, TABLE] = links[now, LATER_TABLE] = np.arange(len(now))
    links[later, LATER_TABLE] = len(now) + np.arange(len(later))
    return rule.premiums(period[rows], left)
