"""What the fits leave in today's KVA, FVA and EC, from the losses that fresh paths go on to make.

EC is the mean of a label, VaR + (loss - VaR)+ / tail, so the labels of fresh paths price it with no
fit of the mean. Two errors are left in them. The loss holds learned reserves, and the costs that
follow on the same path show what those miss. A VaR that is out makes the label too high, but only
to second order, so a few states with many inner paths are enough to measure that.
"""

import math
from collections.abc import Iterator
from types import ModuleType
from typing import Literal

import numpy as np

from engine.arrays import Array, Floats
from engine.simulation.grid import AFTER, BEFORE
from engine.simulation.intensities import row_at
from engine.validation.fitted import Fitted, Fresh, mean_and_error
from engine.validation.lines import Bias
from engine.validation.nested_book import Plan, excess_of_label

_FIRST_STREAM = 4_000_000
_TIMES_THE_PATHS, _MOST_ROUNDS, _DATES = 4, 16, 3
_ROUNDING = 1e-6


def capital_biases(fitted: Fitted) -> list[Bias]:
    rounds = np.array(list(_rounds(fitted)))
    kva_again, fva_gap, saved, ec_gap = rounds[:, :, 0].mean(axis=0).tolist()
    errors = np.sqrt((rounds[:, :, 1] ** 2).sum(axis=0)) / len(rounds)
    kva_error, fva_error, _, ec_error = errors.tolist()
    share, share_error = excess_share(fitted)
    # Where defaults are so rare that few batches hold one, their spread is no guide.
    unseen = fitted.portfolio.hurdle_rate * fitted.one_default / (1 - fitted.portfolio.es_level)
    found: dict[Literal["kva", "fva", "ec"], tuple[float, float, str]] = {
        "kva": (
            fitted.valuation.kva - (1 - share) * kva_again,
            math.hypot(kva_error, share_error * kva_again, unseen),
            "tail losses on fresh paths",
        ),
        "fva": (
            fva_gap - share * saved,
            math.hypot(fva_error, share_error * saved),
            "tail losses on fresh paths",
        ),
        "ec": (ec_gap, ec_error, "costs that follow the tail's scenarios"),
    }
    return [
        Bias(
            figure=figure,
            source="learner",
            estimate=estimate,
            standard_error=error,
            method=method,
            holds_sample=figure == "kva",
        )
        for figure, (estimate, error, method) in found.items()
    ]


def _rounds(fitted: Fitted) -> Iterator[list[tuple[float, float]]]:
    """The means of `_priced` with their errors, on as many paths at a time as memory holds."""
    fresh = fitted.many_fresh()
    paths = fresh.run.world.paths
    rounds = min(math.ceil(_TIMES_THE_PATHS * fitted.portfolio.model.paths / paths), _MOST_ROUNDS)
    for turn in range(rounds):
        fitted.report("tail losses", turn, rounds)
        if turn:
            fresh = fitted.fresh_on(paths, _FIRST_STREAM + turn)
        yield [mean_and_error(fresh.run, amounts) for amounts in _priced(fitted, fresh)]
        del fresh


def tail_weights(xp: ModuleType, beyond: Array, level: float) -> Array:
    """Of mean one, on the worst of the losses less their VaR. An atom shares what is left."""
    rank = min(math.ceil(level * len(beyond)), len(beyond)) - 1
    gap = beyond - xp.partition(beyond, rank)[rank]
    rounding = _ROUNDING * float(abs(beyond).max())
    worse, tied = gap > rounding, abs(gap) <= rounding
    left = 1 - level - float(worse.mean())
    return (worse + tied * (left / float(tied.mean()))) / (1 - level)


def _priced(fitted: Fitted, fresh: Fresh) -> list[Array]:
    """By scenario: KVA; the error in FVA and what EC saves of it; and the error in today's EC."""
    world, portfolio, xp = fresh.run.world, fitted.portfolio, fitted.backend.xp
    bank, ends = world.bank_intensity, np.ceil(world.grid.a_year_on()).astype(int)
    cells, bank_loss = bank.cells(world.grid), world.loss_given_default(portfolio.bank)
    kva, fva_gap, saved, missed = xp.zeros((4, fresh.ec.shape[1]))
    at_end = fresh.loss[-1].astype(np.float64) - fresh.jumps[-1]

    def unreserved(node: int) -> Array:
        """The costs to come less the reserves, without the noise of which defaults fall."""
        return at_end - fresh.loss[node] + fresh.jumps[node]

    for node in reversed(range(world.grid.nodes - 1)):
        ec, beyond = fresh.ec[node], fresh.year_loss[node] - fresh.var[node]
        weights = tail_weights(xp, beyond, portfolio.es_level)
        missed = weights * unreserved(ends[node]) - unreserved(node)
        label, charged = fresh.label[node] + missed, ec > fresh.kva[node]
        # Implicit in the later cell and explicit in the earlier, as the sweep is.
        before, after = (portfolio.hurdle_rate * cells[node, side, 1] for side in (BEFORE, AFTER))
        kva += charged * (label - kva) * (after + before) / (1 + after)
        fixed, length = cells[node].sum(axis=0).tolist()
        moving = xp.tile(bank.moving[row_at(bank.moving, node)], world.default_draws)
        borrows = fresh.need[node] > fresh.reserve[node] + fresh.fva[node] + ec
        spread = bank_loss * xp.maximum(fixed + length * moving, 0.0) * (charged & borrows)
        fva_gap = (fva_gap + spread * (label - ec)) / (1 + spread)
        saved = (saved + spread * ec) / (1 + spread)
    return [kva, fva_gap, saved, -missed]


def excess_share(fitted: Fitted) -> tuple[float, float]:
    """What the errors of the VaR add to the labels, as a share of EC, and its standard error.

    It is measured at the middle of each of a few spans that cost the same in KVA.
    """
    times, hurdle = fitted.times, fitted.portfolio.hurdle_rate
    lengths = fitted.run.world.grid.lengths.sum(axis=1)
    costs: Floats = np.cumsum(np.exp(-hurdle * times) * lengths * fitted.valuation.profiles["ec"])
    middles = np.searchsorted(costs, costs[-1] * (np.arange(_DATES) + 0.5) / _DATES)
    # Today's VaR is the sample's own quantile, and no fit.
    nodes, counts = np.unique(middles[middles > 0], return_counts=True)
    share = variance = doubts = 0.0
    for node, weight in zip(nodes.tolist(), (counts / _DATES).tolist(), strict=True):
        excess, ec = excess_of_label(fitted, node, Plan.of(fitted).deep())
        if size := float(ec.mean()):
            own = float(excess.value.mean()) / size
            share += weight * own
            variance += weight**2 * float((excess.value - own * ec).var(ddof=1)) / size**2 / len(ec)
            doubts += weight * abs(float(excess.doubt.mean())) / size
    # Two standard errors then cover the whole of the correction for few inner paths.
    return share, math.hypot(math.sqrt(variance), doubts / 2)
