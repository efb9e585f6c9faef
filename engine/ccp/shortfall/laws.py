"""The two ways to give the members' losses, and what each solver finds for them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.errors import refusal

LARGEST = 1e30
"""Squares and products of anything smaller stay far inside a float."""
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Scenarios:
    losses: Floats
    """[scenario, member]. A gain is negative."""
    weights: Floats
    """They sum to one."""

    @property
    def mean(self) -> Floats:
        return self.weights @ self.losses


@dataclass(frozen=True)
class Gaussian:
    mean: Floats
    covariance: Floats

    @property
    def deviations(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


Law = Scenarios | Gaussian


class Shock(NamedTuple):
    """A further loss Y."""

    values: Floats
    """[member], or [scenario, member] beside scenarios. Beside a Gaussian law, the mean."""
    covariance: Floats | None = None
    """Beside a Gaussian law, Cov(Y_k, X_j) at [k, j]."""


class Solution(NamedTuple):
    amounts: Floats
    leeway: Floats
    """How far each amount ranges over the splits that are as good."""
    residual: float
    """The relative error that is left in the conditions of optimality."""
    sensitivity: Callable[[Shock], Floats]
    """λ E[∂_k ℓ(X − m) Y_k] for each member k."""


def scenarios(losses: Floats, weights: Floats | None = None) -> Scenarios:
    """Weights are scaled to sum to one. By default they are equal."""
    losses = np.asarray(losses, dtype=float)
    if losses.ndim != 2 or not losses.size:
        remedy = "Give a row for each scenario and a column for each member."
        raise refusal("losses", "There is no table of losses.", remedy)
    check_finite("losses", losses)
    weights = np.ones(len(losses)) if weights is None else np.asarray(weights, dtype=float)
    if weights.shape != (len(losses),):
        cause = f"There are {weights.size:,} weights for {len(losses):,} scenarios."
        raise refusal("weight", cause, "Give one for each.")
    check_finite("weight", weights)
    if weights.min() < 0 or not weights.any():
        cause = "The weights cannot be scaled to probabilities."
        raise refusal("weight", cause, "Make none negative, and at least one positive.")
    return Scenarios(losses, weights / weights.sum())


def gaussian(mean: Floats, covariance: Floats) -> Gaussian:
    mean, covariance = np.asarray(mean, dtype=float), np.asarray(covariance, dtype=float)
    if mean.ndim != 1 or not mean.size or covariance.shape != (mean.size, mean.size):
        cause = "The means and the covariances do not fit each other."
        raise refusal("covariance", cause, "Give a row and a column for each member.")
    check_finite("mean", mean)
    check_finite("covariance", np.sqrt(np.abs(covariance)))
    if np.diag(covariance).min() <= 0:
        remedy = "Leave out a member whose loss is certain."
        raise refusal("covariance", "A variance is not positive.", remedy)
    law = Gaussian(mean, covariance)
    correlation = covariance / np.outer(law.deviations, law.deviations)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise refusal("covariance", "The matrix is not symmetric.", "Give each pair one value.")
    if (least := np.linalg.eigvalsh(correlation)[0]) < -_ROUNDING:
        cause = f"No losses can have these correlations: an eigenvalue is {least:.3g}."
        raise refusal("correlations", cause, "Bring those that contradict each other nearer to 0.")
    return law


def check_finite(field: str, values: Floats) -> None:
    if not (np.abs(values) < LARGEST).all():
        raise refusal(field, f"A value is not a number below {LARGEST:g}.", "Correct it.")
