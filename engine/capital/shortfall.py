"""Economic capital: the conditional expected shortfall of the year's loss, in two fits."""

import math
from dataclasses import dataclass

from engine.arrays import Array
from engine.capital import tail
from engine.capital.features import TAIL_FEATURES
from engine.compute.kernel import kernel
from engine.learning.learner import Conditioning, Learner
from engine.learning.products import cross


@dataclass(frozen=True)
class Shortfall:
    """Each is [scenario]."""

    capital: Array
    quantile: Array
    label: Array
    """What `capital` is the conditional mean of. Its noise is the sampling error of the fit."""


@kernel(block=1024)
def _label(
    lo: int,
    hi: int,
    level: float,
    loss: Array,
    jumps: Array,
    quantile: Array,
    guess: Array,
    out: Array,
) -> None:
    for n in range(lo, hi):
        label = quantile[n] + max(loss[n] - quantile[n], 0.0) / (1.0 - level)
        out[0, n], out[1, n] = jumps[n] * guess[tail.IN_TAIL, n], label - guess[tail.SHORTFALL, n]


def fit_shortfall(
    learner: Learner,
    node: int,
    level: float,
    book: Conditioning,
    features: Array,
    guess: Array,
    loss: Array,
    jumps: Array,
) -> Shortfall:
    """`jumps` is the year's default jumps less their expectation, so its mean is known: zero."""
    backend, xp, scenarios = learner.backend, learner.backend.xp, len(loss)
    if node == 0:
        rank = min(math.ceil(level * scenarios), scenarios) - 1
        today = learner.keep("quantile today", lambda: float(xp.partition(loss, rank)[rank]))
        quantile = xp.full(scenarios, today)
    else:
        first, beyond = guess[tail.QUANTILE], guess[tail.SHORTFALL]
        scale = xp.abs(beyond - first) + 0.05 * guess[tail.DEVIATION]
        given = learner.given(("tail", node), features[:, :TAIL_FEATURES])
        quantile = given.quantile("loss", loss[None], level, first[None], scale[None])[0]

    rows = xp.empty((2, scenarios))
    backend.run(_label, scenarios, level, loss, jumps, quantile, guess, rows)
    control, label = rows

    def control_weight() -> float:
        square, product = cross(backend, rows[None, :1], rows[None])[1][0, 0]
        return float(min(max(product / (square + 1e-200), 0.0), 1.5 / (1 - level)))

    # Most of the label's noise is whether the few defaults in the tail were drawn.
    label += guess[tail.SHORTFALL] - learner.keep(("control", node), control_weight) * control
    capital = xp.maximum(book.mean("shortfall", label[None, None])[0, 0], 0.0)
    return Shortfall(capital, quantile, label)
