"""Economic capital: the conditional expected shortfall of the year's loss, in two fits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from engine.arrays import Array
from engine.capital import tail
from engine.compute.backend import Backend
from engine.compute.kernel import kernel
from engine.learning.learner import Learner
from engine.learning.products import cross

_FEW = 2048


@dataclass(frozen=True)
class Shortfall:
    """Each is [scenario]."""

    capital: Array
    quantile: Array
    label: Array
    """What `capital` is the conditional mean of. Its noise is the sampling error of the fit."""


@kernel()
def _scale(lo: int, hi: int, floor: float, guess: Array, out: Array) -> None:
    """The floor holds where the guess sees no risk, as when only the funding cost is at stake."""
    for n in range(lo, hi):
        beyond = abs(guess[tail.SHORTFALL, n] - guess[tail.QUANTILE, n])
        out[n] = beyond + 0.05 * guess[tail.DEVIATION, n] + floor


@kernel()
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


def _quantile(
    learner: Learner, node: int, level: float, features: Array, guess: Array, loss: Array
) -> Array:
    backend, xp = learner.backend, learner.backend.xp

    def extent() -> tuple[float, float, float]:
        return float(loss.min()), float(loss.max()), float(xp.abs(loss[:_FEW]).mean())

    least, most, usual = learner.keep(("extent", node), extent)
    scale = xp.empty((1, len(loss)))
    backend.run(_scale, len(loss), 0.05 * usual + 1e-9, guess, scale[0])
    given = learner.given(("tail", node), features)
    fitted = given.quantile("loss", loss[None], level, guess[None, tail.QUANTILE], scale)[0]
    return xp.clip(fitted, least, most, out=fitted)


def fit_shortfall(
    learner: Learner,
    node: int,
    level: float,
    mean: Callable[[Array], Array],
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
        quantile = _quantile(learner, node, level, features, guess, loss)

    rows = xp.empty((2, scenarios))
    backend.run(_label, scenarios, level, loss, jumps, quantile, guess, rows)
    control, label = rows

    def control_weight() -> float:
        square, product = cross(backend, rows[None, :1], rows[None])[1][0, 0]
        return float(min(max(product / (square + 1e-200), 0.0), 1.5 / (1 - level)))

    # Most of the label's noise is whether the few defaults in the tail were drawn.
    label += guess[tail.SHORTFALL] - learner.keep(("control", node), control_weight) * control
    capital = xp.maximum(mean(label[None, None])[0, 0], 0.0)
    return Shortfall(capital, quantile, label)


def error_from_reserves(
    backend: Backend, today: Shortfall, loss: Array, held: Array, features: Array, surprises: Array
) -> Array:
    """[path]: what each adds to today's EC through the fitted reserves in the year's loss.

    `held`[draw, path] and `features` are a year on, and `surprises` are the residuals of the fits,
    today and then. A residual moves the fit in the tail by as much as its market resembles it.
    """
    xp = backend.xp
    # A ramp, not a step, so that an atom at the quantile does not hang on the last digits.
    ramp = 1e-3 * float(today.capital.mean()) + 1e-6
    in_tail = xp.clip((loss - today.quantile) / ramp + 0.5, 0.0, 1.0).reshape(held.shape)
    left = (held + 1.0) / (held.max(axis=0) + 1.0)
    weights = (in_tail * left).mean(axis=0) / (float(in_tail.mean()) + 1e-200)
    # A client's reserve is fitted on all paths, whoever defaults. The middle draw hides defaults.
    market = xp.sort(features.reshape(1, -1, *held.shape), axis=2)[:, :, len(held) // 2].copy()
    resemblance = Learner(backend).given("market", market).mean("tail", weights[None, None])[0, 0]
    now, later = surprises.reshape(2, *held.shape).mean(axis=1)
    return resemblance * later - now
