"""A member's costs at the house's own levels of margin and at others, with their errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.ccp.costs import quadrature, simulation
from engine.ccp.costs.standing import Costs, Viewpoint
from engine.ccp.swap import gap_factors
from engine.errors import refusal

DEFAULT_PATHS = 100_000
_LEAST_PATHS = 1_000
_MOST_STATES = 400_000


class Estimate(NamedTuple):
    value: float
    error: float
    """The standard error. Quadrature has none."""


CostEstimates = dict[str, dict[str, Estimate]]
"""As `Costs`. Each way has a `total`, and `bilateral` has its `excess` over the cleared total."""


def paths_needed(view: Viewpoint) -> int | None:
    """None if the members are few enough for quadrature."""
    return DEFAULT_PATHS if quadrature.state_count(view) > _MOST_STATES else None


def estimate(
    view: Viewpoint, im_levels: Sequence[float], paths: int | None, seed: int
) -> list[CostEstimates]:
    """On the house's terms, and then with both ways of trading at each level."""
    if paths is not None and paths < _LEAST_PATHS:
        raise refusal("paths", f"{paths:,} paths are too few.", f"Use at least {_LEAST_PATHS:,}.")
    for level in im_levels:
        if not 0.5 < level < 1:
            cause = f"{level:g} is not between 0.5 and 1."
            raise refusal("im_level", cause, "A level of 99% is 0.99.")
    views = [view, *(_at_level(view, level) for level in im_levels)]
    for own in views:
        _check_fund_weights(own)
    if paths is None:
        states, weights = quadrature.weighted_states(view)
        found = [_totalled(quadrature.integrate(own, states, weights)) for own in views]
        means = np.array([_stacked(costs) for costs in found])
        errors = np.zeros_like(means)
    else:
        sums, squares = np.zeros(()), np.zeros(())
        for batch in simulation.simulate(views, paths, seed):
            found = [_totalled(costs) for costs in batch]
            by_path = np.array([_stacked(costs) for costs in found])
            sums, squares = sums + by_path.sum(axis=-1), squares + np.sum(by_path**2, axis=-1)
        means = sums / paths
        errors = np.sqrt(np.maximum(squares / paths - means**2, 0) / (paths - 1))
    return [_named(*own) for own in zip(found, means, errors, strict=True)]


def _check_fund_weights(view: Viewpoint) -> None:
    rules, positions = view.house.rules, view.house.positions
    outcome = "so the weights that share the fund cannot be normalised"
    if not positions.any():
        raise refusal("members", f"Every position is zero, {outcome}.", "Give some a position.")
    if not gap_factors(view.house, rules, positions).margin.all():
        cause = f"At an IM level of {rules.im_level:g} the shorts post nothing, {outcome}."
        raise refusal(None, cause, "Use higher levels, in rules.im_level and --im-level.")


def _at_level(view: Viewpoint, level: float) -> Viewpoint:
    terms = {"rules": view.house.rules, "bilateral": view.house.bilateral}
    moved = {key: own.model_copy(update={"im_level": level}) for key, own in terms.items() if own}
    return replace(view, house=view.house.model_copy(update=moved))


def _totalled(costs: Costs) -> Costs:
    """DVA is never charged: only a default would realise it."""
    for own in costs.values():
        own["total"] = np.sum([amount for key, amount in own.items() if key != "dva"], axis=0)
    if bilateral := costs.get("bilateral"):
        bilateral["excess"] = bilateral["total"] - costs["cleared"]["total"]
    return costs


def _stacked(costs: Costs) -> list[Floats]:
    return [amount for own in costs.values() for amount in own.values()]


def _named(costs: Costs, means: Floats, errors: Floats) -> CostEstimates:
    stacked = map(Estimate, (means + 0.0).tolist(), errors.tolist())  # The sum clears a -0.0.
    return {way: {key: next(stacked) for key in own} for way, own in costs.items()}
