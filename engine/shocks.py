"""The common-shock model of defaults: a name dies at the first shock that holds it."""

from dataclasses import dataclass

import numpy as np

from engine.market import RateCurve
from engine.model import Cir, CommonShock
from engine.portfolio import Portfolio
from engine.terms import digest_of


@dataclass(frozen=True)
class Shock:
    key: str
    """Keys its random numbers, so it depends on its names alone."""
    names: tuple[str, ...]
    hazard: RateCurve
    cir: Cir | None

    @property
    def digest(self) -> str:
        return digest_of(self.key, self.hazard.times.tolist(), self.hazard.rates.tolist(), self.cir)


def own_hazard(name: str, portfolio: Portfolio) -> RateCurve:
    """The quoted hazard rate less that of the name's common shocks."""
    rest = portfolio.hazard_curve(name)
    for shock in portfolio.model.common_shocks:
        if name in shock.names:
            rest = rest.minus(shock.hazards(portfolio.date))
    return rest


def shocks_of(name: str, portfolio: Portfolio) -> list[Shock]:
    """A name's own shock, then its common ones.

    The bank is taken to survive, so a shock that holds it never reaches a client.
    """
    shocks, bank = every_shock_of(name, portfolio), portfolio.bank
    return [shock for shock in shocks if name == bank or bank not in shock.names]


def every_shock_of(name: str, portfolio: Portfolio) -> list[Shock]:
    """The same with those that hold the bank, so that they sum to its quoted hazard rate."""
    rest = own_hazard(name, portfolio)
    hazard = RateCurve(rest.times, np.maximum(rest.rates, 0))
    own = Shock(f"credit:{name}", (name,), hazard, portfolio.model.credit.get(name))
    common = (shock for shock in portfolio.model.common_shocks if name in shock.names)
    return [own] + [common_shock(shock, portfolio) for shock in common]


def common_shock(shock: CommonShock, portfolio: Portfolio) -> Shock:
    key = f"shock:{digest_of(sorted(shock.names))}"
    return Shock(key, shock.names, shock.hazards(portfolio.date), shock.cir)
