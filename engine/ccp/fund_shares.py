"""Ways to share the default fund among the members. A decremental share may be negative."""

import numpy as np

from engine.arrays import Floats
from engine.ccp.capital import Estimates, tail_samples
from engine.ccp.losses import YearLosses
from engine.ccp.shortfall.allocation import Allocation, Criterion, allocate
from engine.ccp.shortfall.laws import scenarios
from engine.errors import refusal

_BATCHES = 10
_MOST_SOLVES = 20
_CLOSE = 1e-3
_NO_RISK = "Give the members positions and hazard rates."


def normalised(weights: Estimates) -> Estimates:
    """A sum that may be zero gives shares of any size, and a negative one reverses their signs."""
    count = len(weights.values)
    total = weights.combined(np.ones((1, count)))
    value, error = float(total.values[0]), float(total.errors[0])
    if value <= 2 * error:
        noise = f" ± {error:.2g}" if error else ""
        remedy = "Use more paths." if error else _NO_RISK
        cause = f"They sum to {value:z.4g}{noise}, which is not clearly above zero."
        raise refusal(None, cause, remedy)
    shares = weights.values / value
    slopes = (np.eye(count) - shares[:, None]) / value
    return Estimates(shares, weights.combined(slopes).covariance)


def decrements(figures: Estimates) -> Estimates:
    """From a figure of the whole house, and then of the house without each member."""
    changes = figures.changes()
    return Estimates(-changes.values, changes.covariance)


def shortfall_shares(year: YearLosses, positions: Floats, level: float, alpha: float) -> Estimates:
    """By multivariate shortfall on the members' parts of the loss, with no amount below zero.

    Errors are from batches.
    """
    losses = year.by_member(positions)
    # The batches are quick to solve, and their mean is a close first guess for the whole.
    guess, batches = year.weights @ np.abs(losses), []
    for at in range(_BATCHES):
        own = _split(losses[at::_BATCHES], year.weights[at::_BATCHES], level, alpha, guess)
        batches.append(own.amounts / own.total)
        guess = np.mean(batches, axis=0)
    shares = _split(losses, year.weights, level, alpha, guess).shares()
    return Estimates(shares, Estimates.of(np.transpose(batches)).covariance)


def _split(
    losses: Floats, weights: Floats, level: float, alpha: float, split: Floats
) -> Allocation:
    """The quadratic loss depends on the unit of money. This takes the one at which R is the fund.

    Each round finds the unit at which the last split is just acceptable, and solves in that unit.
    """
    fund = float(tail_samples(losses.sum(axis=1), weights, level).mean())
    if not fund > 0:
        raise refusal(None, "The scenarios hold no loss to share.", _NO_RISK)
    law = scenarios(losses, weights)
    slack = fund - law.mean.sum()
    for _ in range(_MOST_SOLVES):
        over = np.maximum(losses - fund * split / split.sum(), 0.0)
        squares = law.weights @ (
            (1 - alpha) * (over**2).sum(axis=1) + alpha * over.sum(axis=1) ** 2
        )
        # The root of unit² + slack · unit = squares / 2.
        unit = squares / (slack + np.sqrt(slack**2 + 2 * squares))
        found = allocate(
            law, Criterion(alpha=alpha, unit=max(unit, 1e-12 * fund), nonnegative=True)
        )
        if abs(found.total - fund) <= _CLOSE * fund:
            return found
        split = found.amounts
    raise refusal(None, "No split of the fund was found.", "Use more paths.")
