"""The house's economic capital at each half year, and its KVA, for several sets of positions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from engine.arrays import Floats
from engine.ccp.losses import YearLosses, simulate_year
from engine.ccp.swap import Swap
from engine.ccp.terms import ClearingHouse
from engine.errors import refusal
from engine.memory import memory_limit

_STEP = 0.5
_LEAST_PATHS = 1_000
_LEAST_IN_TAIL = 10
_FEW = 4_096


@dataclass(frozen=True)
class Estimates:
    """Figures from common scenarios, with the covariance of their sampling errors."""

    values: Floats
    covariance: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Estimates":
        """The means of [figure, path]."""
        # Taking one path off leaves a constant figure with no error at all.
        moves = samples - samples[:, :1]
        covariance = np.atleast_2d(np.cov(moves)) / samples.shape[1]
        return cls(samples[:, 0] + moves.mean(axis=1), covariance)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))

    def combined(self, matrix: Floats) -> "Estimates":
        return Estimates(matrix @ self.values, matrix @ self.covariance @ matrix.T)

    def changes(self) -> "Estimates":
        """Each later figure less the first."""
        each = np.eye(len(self.values))
        return self.combined(each[1:] - each[0])


def capital_dates(house: ClearingHouse) -> Floats:
    """In years. Nothing is at risk from the last fixing on."""
    return np.arange(0.0, Swap.of(house).fixings[-1], _STEP)


def simulate_years(house: ClearingHouse, paths: int, seed: int) -> Iterator[YearLosses]:
    """The year after each of `capital_dates`. Each has its own draws, so errors do not add up."""
    _check_paths(house, paths)
    for number, start in enumerate(capital_dates(house)):
        yield simulate_year(house, float(start), paths, np.random.default_rng([seed, number]))


def _check_paths(house: ClearingHouse, paths: int) -> None:
    least = max(_LEAST_PATHS, round(_LEAST_IN_TAIL / (1 - house.fund.es_level)))
    if paths < least:
        cause = f"{paths:,} paths are too few to see the tail of the loss."
        raise refusal("paths", cause, f"Use at least {least:,}.")
    most = memory_limit() // (400 + 200 * (len(house.members) + len(house.common_shocks)))
    if paths > most:
        cause = f"{paths:,} paths need more memory than can be used here."
        raise refusal("paths", cause, f"Use at most {most:,}.")


def tail_samples(loss: Floats, weights: Floats, level: float) -> Floats:
    """[path]: their mean is the expected shortfall, and their spread gives its error."""
    tail = 1 - level
    # Sorting is most of the cost, so the first few paths rule out those far from the tail.
    near = np.flatnonzero(loss >= _quantile(loss[:_FEW], weights[:_FEW], 2 * tail * _FEW))
    if weights[near].sum() < tail * len(loss):
        near = np.arange(len(loss))
    quantile = _quantile(loss[near], weights[near], tail * len(loss))
    return np.asarray(quantile + weights * np.maximum(loss - quantile, 0.0) / tail)


def _quantile(loss: Floats, weights: Floats, beyond: float) -> float:
    """The loss at which the weights, from the worst down, come to so much."""
    worst = np.argsort(-loss)
    inside = int(np.searchsorted(np.cumsum(weights[worst]), beyond))
    return float(loss[worst[min(inside, len(loss) - 1)]])


def economic_capital(year: YearLosses, holdings: Iterable[Floats], level: float) -> Estimates:
    """One figure for each set of positions."""
    samples = [tail_samples(year.total(held), year.weights, level) for held in holdings]
    return Estimates.of(np.array(samples))


def kva(house: ClearingHouse, capital: Sequence[Estimates]) -> Estimates:
    """The hurdle rate on capital that is held flat from each of `capital_dates`."""
    dates, rate = capital_dates(house), house.market.zero_rate + house.hurdle_rate
    spans = np.minimum(_STEP, Swap.of(house).maturity - dates)
    costs = house.hurdle_rate * np.exp(-rate * dates) * spans * exprel(-rate * spans)
    return Estimates(
        np.tensordot(costs, [own.values for own in capital], 1),
        np.tensordot(costs**2, [own.covariance for own in capital], 1),
    )
