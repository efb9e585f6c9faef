"""Margin, fund and capital at their targets, in many states at once, and what they cost a year.

Amounts are discounted to today. The first axis runs over states, and the last over members.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats
from engine.ccp import regulatory
from engine.ccp.shocks import Shocks
from engine.ccp.swap import Swap, gap_factors, unit_exposure
from engine.ccp.terms import BilateralTerms, ClearingHouse, Margining
from engine.clearing.waterfall import EQUITY_PER_EAD, fund_size, pro_rata

Costs = dict[str, dict[str, Floats]]
"""By way of trading, `cleared` or `bilateral`, and then by adjustment."""


class States(NamedTuple):
    """The bank is live in each."""

    years: Floats
    live: NDArray[np.bool_]
    at_risk: Floats
    """Of one unit, at the state's level of the index."""
    exposure: Floats
    """The same, as regulation looks a year ahead."""


class Cleared(NamedTuple):
    margins: Floats
    eads: Floats
    fund: Floats
    contributions: Floats
    equity: Floats
    k_ccp: Floats
    k_cm: Floats


class BilateralCapital(NamedTuple):
    """Of the bank, against the others."""

    eads: Floats
    weights: Floats
    k_ccr: Floats
    k_cva_exact: Floats
    k_cva_shortcut: Floats


@dataclass(frozen=True)
class Viewpoint:
    """The house as one member, the bank, sees it."""

    house: ClearingHouse
    bank: int
    swap: Swap
    shocks: Shocks

    @classmethod
    def of(cls, house: ClearingHouse, bank: int) -> "Viewpoint":
        return cls(house, bank, Swap.of(house), Shocks.of(house))

    @property
    def horizon(self) -> float:
        """After the last fixing, nothing is at risk."""
        return float(self.swap.fixings[-1])

    @cached_property
    def others(self) -> Floats:
        """Their positions. With no house, the bank is on the other side of each."""
        return np.where(np.arange(len(self.house.members)) == self.bank, 0.0, self.house.positions)

    @cached_property
    def default_probabilities(self) -> Floats:
        """Within a year from today."""
        return 1 - self.shocks.survival(1.0)

    def index_levels(self, years: Floats, normals: Floats) -> Floats:
        """Ŝ/S0 under its own measure: divide each state's weight by its level.

        Amounts are close to proportional to the index, so this takes out most of their variance.
        """
        deviation = self.house.market.volatility * np.sqrt(years)
        return np.asarray(np.exp(deviation * normals + deviation**2 / 2))

    def states(self, years: Floats, live: NDArray[np.bool_], levels: Floats) -> States:
        dates, date_of = np.unique(years, return_inverse=True)
        exposure = unit_exposure(self.swap, self.house.market.zero_rate, dates)[date_of]
        return States(years, live, self.swap.at_risk(years) * levels, exposure * levels)

    def today(self) -> States:
        return self.states(np.zeros(1), np.ones((1, len(self.house.members)), bool), np.ones(1))

    def cleared(self, states: States) -> Cleared:
        rules, positions = self.house.rules, self.house.positions
        factors, held = gap_factors(self.house, rules, positions), np.abs(positions)
        margins = np.outer(states.at_risk, held * factors.margin)
        eads = np.outer(states.exposure, held * factors.excess)
        margins[~states.live] = eads[~states.live] = 0
        fund = fund_size(eads, rules.fund_sizing)
        contributions = pro_rata(fund, margins)
        k_ccp = regulatory.k_ccp(eads)
        if rules.equity is None:
            equity = EQUITY_PER_EAD * eads.sum(axis=1)
        else:
            equity = rules.equity * np.exp(-self.house.market.zero_rate * states.years)
        k_cm = regulatory.k_cm(k_ccp, contributions[:, self.bank], fund + equity)
        return Cleared(margins, eads, fund, contributions, equity, k_ccp, k_cm)

    def bilateral_margins(self, terms: Margining) -> tuple[Floats, Floats]:
        """What the bank receives from each member, and posts to it, as multiples of `at_risk`."""
        theirs, ours = (gap_factors(self.house, terms, side * self.others) for side in (1, -1))
        return np.abs(self.others) * theirs.margin, np.abs(self.others) * ours.margin

    def bilateral_capital(self, terms: Margining, states: States) -> BilateralCapital:
        excess = np.abs(self.others) * gap_factors(self.house, terms, self.others).excess
        eads = states.live * excess * states.exposure[:, None]
        left, pd = self.swap.maturity - states.years[:, None], self.default_probabilities
        weights = regulatory.default_weight(pd, self.house.recoveries, left)
        k_ccr = regulatory.k_ccr(eads, weights)
        return BilateralCapital(eads, weights, k_ccr, *regulatory.k_cva(eads, pd, left))

    def cleared_carry(self, states: States, standing: Cleared) -> dict[str, Floats]:
        """The yearly cost of keeping up margin, contribution and capital."""
        margin, contribution = standing.margins[:, self.bank], standing.contributions[:, self.bank]
        return {
            "mva": self._spread(states) * margin,
            "mla": self.house.rules.margin_fee * (margin + contribution),
            "kva": self._hurdle(states) * (contribution + standing.k_cm),
        }

    def bilateral_carry(self, terms: BilateralTerms, states: States) -> dict[str, Floats]:
        _, posted = self.bilateral_margins(terms)
        capital = self.bilateral_capital(terms, states)
        k_cva = capital.k_cva_exact if terms.cva_capital == "exact" else capital.k_cva_shortcut
        return {
            "mva": self._spread(states) * states.at_risk * (states.live @ posted),
            "kva": self._hurdle(states) * (capital.k_ccr + k_cva),
        }

    def _spread(self, states: States) -> Floats:
        """(1 − R)γ is paid, and (1 − R̄)γ comes back as debt that the default cancels."""
        hazards = self.shocks.at(states.years) @ self.shocks.hits[:, self.bank]
        return np.asarray((self.house.funder_recovery - self.house.recoveries[self.bank]) * hazards)

    def _hurdle(self, states: States) -> Floats:
        return np.asarray(self.house.hurdle_rate * np.exp(-self.house.hurdle_rate * states.years))
