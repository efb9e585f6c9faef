"""The reserve that makes the members' losses acceptable together, and each member's part of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from engine.arrays import Floats
from engine.ccp.shortfall import piecewise, quadratic, smooth
from engine.ccp.shortfall.laws import Gaussian, Law, Scenarios, Shock, Solution, check_finite
from engine.errors import Problem, Refusal, refusal
from engine.terms import Number, Quantity, Terms

TOLERANCE = 1e-6
"""On the relative error in the conditions of optimality."""
MOST_LEEWAY = 0.01
"""As a share of the total. With more for any member, the split counts as undetermined."""


class Criterion(Terms):
    """What makes the losses that are left acceptable."""

    loss: Literal["quadratic", "l1", "l2", "exponential"] = "quadratic"
    alpha: Annotated[Number, Field(ge=0, le=1e6)] = 0.5
    """The weight of joint losses. ℓ1 and ℓ2 have none."""
    unit: Quantity = 1.0
    """The amount that ℓ takes as 1. ℓ1 and ℓ2 give the same in any unit."""
    nonnegative: bool = False

    @property
    def is_piecewise(self) -> bool:
        return self.loss in ("l1", "l2")

    @model_validator(mode="after")
    def _convex(self) -> Self:
        if self.loss == "quadratic" and self.alpha > 1:
            raise ValueError("the quadratic loss is not convex with alpha above 1; give 0 to 1")
        return self


@dataclass(frozen=True)
class Allocation:
    amounts: Floats
    """m. Where several splits are as good, a central one."""
    leeway: Floats
    """How far each amount ranges over those splits."""
    residual: float
    sensitivity: Callable[[Shock], Floats] = field(repr=False)
    """By member, the parts of dR(X + εY)/dε. At a kink of R it lies between the two slopes."""

    @property
    def total(self) -> float:
        return float(self.amounts.sum())

    @property
    def converged(self) -> bool:
        return bool(self.residual <= TOLERANCE)

    @property
    def why_no_shares(self) -> Problem | None:
        if not self.converged:
            cause = (
                f"The solver did not converge: it left an error of {self.residual:.1e}, "
                f"and {TOLERANCE:g} is allowed."
            )
            remedy = "Choose a unit near the size of the losses, or another loss function."
        elif self.total <= 1e-9 * abs(self.amounts).sum():
            cause = f"The total is {self.total:z.6g}, and only a positive one has shares."
            remedy = "Use the amounts: together, the losses are acceptable with no fund."
        elif (most := self.leeway.max() / self.total) > MOST_LEEWAY:
            cause = (
                f"The split is undetermined: others are as good, and a share differs by {most:.1%}"
                " of the total among them."
            )
            remedy = "Give more scenarios, or use the quadratic loss with alpha below 1."
        else:
            return None
        return Problem(field="shares", cause=cause, remedy=remedy)

    def shares(self) -> Floats:
        if problem := self.why_no_shares:
            raise Refusal(problem)
        return self.amounts / self.total


def allocate(law: Law, criterion: Criterion) -> Allocation:
    """Check `converged` before using the amounts. `shares` does."""
    unit = criterion.unit
    if isinstance(law, Gaussian):
        solved = _solve(Gaussian(law.mean / unit, law.covariance / unit**2), criterion)
    else:
        solved = _solve(_merged(law, unit), criterion)

    def sensitivity(shock: Shock) -> Floats:
        return unit * solved.sensitivity(_fitted(shock, law, unit))

    return Allocation(solved.amounts * unit, solved.leeway * unit, solved.residual, sensitivity)


def _solve(law: Law, criterion: Criterion) -> Solution:
    check_finite("unit", law.deviations if isinstance(law, Gaussian) else law.losses)
    alpha, nonnegative = criterion.alpha, criterion.nonnegative
    if criterion.is_piecewise:
        return piecewise.solve(law, pairs=criterion.loss == "l2", nonnegative=nonnegative)
    if criterion.loss == "exponential":
        return smooth.exponential(law, alpha, nonnegative=nonnegative)
    if isinstance(law, Gaussian):
        return smooth.quadratic(law, alpha, nonnegative=nonnegative)
    return quadratic.solve(law, alpha, nonnegative=nonnegative)


def _merged(law: Scenarios, unit: float) -> Scenarios:
    """Most scenarios of defaults have no loss at all, and one row stands for them."""
    losses = np.asfortranarray(_merge(law, law.losses) / unit)
    kept, quiet = _rows(law)
    weights = law.weights[kept]
    return Scenarios(losses, np.r_[weights, law.weights[quiet].sum()] if quiet.any() else weights)


def _rows(law: Scenarios) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    has_loss = law.losses.any(axis=1)
    return has_loss & (law.weights > 0), ~has_loss & (law.weights > 0)


def _merge(law: Scenarios, values: Floats) -> Floats:
    kept, quiet = _rows(law)
    if not quiet.any():
        return np.asarray(values[kept])
    return np.vstack([values[kept], np.average(values[quiet], 0, law.weights[quiet])])


def _fitted(shock: Shock, law: Law, unit: float) -> Shock:
    """In the solver's unit and rows."""
    values, count = np.asarray(shock.values, dtype=float), len(law.mean)
    check_finite("shock", values)
    cross = shock.covariance
    if isinstance(law, Scenarios):
        if cross is None and values.shape in ((count,), law.losses.shape):
            return Shock(_merge(law, np.broadcast_to(values, law.losses.shape)) / unit)
    elif values.shape == (count,) and (cross is None or cross.shape == (count, count)):
        return Shock(values / unit, None if cross is None else cross / unit**2)
    cause = "The shock does not fit the losses."
    raise refusal("shock", cause, "Give it for the same members and scenarios.")
