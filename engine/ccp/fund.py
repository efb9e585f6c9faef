"""The default fund as the house's economic capital, beside the regulatory sizes, and its shares."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from engine.arrays import Floats
from engine.ccp.capital import Estimates, capital_dates, economic_capital, kva, simulate_years
from engine.ccp.fund_shares import decrements, normalised, shortfall_shares
from engine.ccp.losses import YearLosses
from engine.ccp.margin_funding import margin_costs
from engine.ccp.swap import Swap, gap_factors, unit_exposure
from engine.ccp.terms import ClearingHouse
from engine.clearing.terms import FundSizing
from engine.clearing.waterfall import fund_size
from engine.errors import Problem, Refusal, refusal, refuse_any

SIZINGS = ("ec", *get_args(FundSizing))


@dataclass(frozen=True)
class Fund:
    dates: Floats
    sizes: list[Estimates]
    """At each date, by `SIZINGS`, in the money of that date."""
    kva: Estimates
    """By `SIZINGS`."""
    shares: dict[str, Estimates]
    """By allocation, then by member."""
    refused: dict[str, Problem]
    """The allocations whose weights cannot be normalised."""


def size_fund(
    house: ClearingHouse, allocations: Collection[str], alpha: float, paths: int, seed: int
) -> Fund:
    """With no allocation named, each is tried, and one that works is enough."""
    if not 0 <= alpha <= 1:
        raise refusal("alpha", f"{alpha:g} is not between 0 and 1.", "Give a weight in that range.")
    positions, level, dates = house.positions, house.fund.es_level, capital_dates(house)
    # A member's part of the loss is nothing once its position is.
    holdings = [positions, *(positions * (1 - np.eye(len(positions))))]
    capital, sizes = [], []
    for date, year in zip(dates, simulate_years(house, paths, seed), strict=True):
        if not date:
            today = year
        capital.append(own := economic_capital(year, holdings, level))
        rules = _regulatory_sizes(house, float(date), year)
        variances = [own.covariance[0, 0], *rules.errors**2]
        sizes.append(Estimates(np.r_[own.values[0], rules.values], np.diag(variances)))

    margins = margin_costs(house).initial_margin
    ways: dict[str, Callable[[], Estimates]] = {
        "initial_margin": lambda: normalised(Estimates(margins, np.diag(0 * margins))),
        "decremental_capital": lambda: normalised(decrements(capital[0])),
        "decremental_kva": lambda: normalised(decrements(kva(house, capital))),
        "shortfall": lambda: shortfall_shares(today, positions, level, alpha),
    }
    shares: dict[str, Estimates] = {}
    refused: dict[str, Problem] = {}
    for name in (name for name in ways if name in (allocations or ways)):
        try:
            shares[name] = ways[name]()
        except Refusal as failed:
            first = failed.problems[0]
            cause = f"The weights of {name} cannot be normalised. {first.cause}"
            refused[name] = replace(first, field=None, cause=cause)
    if allocations or not shares:
        refuse_any(refused.values())
    return Fund(dates, sizes, kva(house, sizes), shares, refused)


def _regulatory_sizes(house: ClearingHouse, date: float, year: YearLosses) -> Estimates:
    """The mean of each sizing over the members left. The index is independent of who they are."""
    rate, positions = house.market.zero_rate, house.positions
    unit = unit_exposure(Swap.of(house), rate, date) * np.exp(rate * date)
    excess = gap_factors(house, house.fund_margining, positions).excess
    exposures = year.alive * (np.abs(positions) * excess * unit)
    return Estimates.of(np.array([fund_size(exposures, rule) for rule in get_args(FundSizing)]))
