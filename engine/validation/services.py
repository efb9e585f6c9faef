"""A clearing service as the checks see it: its reserve, and the margins of its accounts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Array
from engine.clearing.house import House
from engine.clearing.plan import MEMBERS, Clearing
from engine.clearing.terms import client_account
from engine.portfolio import Portfolio
from engine.run import Run


class Account(NamedTuple):
    """Arrays are [node, side, path]."""

    place: int
    name: str
    margin: Array
    owed: Array
    volatility: Array
    """[node, path]"""

    @property
    def is_the_banks(self) -> bool:
        return self.place < MEMBERS


def reserve_name(clearing: Clearing) -> str:
    """The cleared clients' CVA is learned apart, with each client."""
    return f"CCVA + CMVA at {clearing.service.name}"


def only_at(service: str, portfolio: Portfolio) -> Portfolio:
    """The part of a book that one service sees."""
    sets = {n: s for n, s in portfolio.netting_sets.items() if s.cleared_at == service}
    return replace(portfolio, netting_sets=sets, services={service: portfolio.services[service]})


def house_of(run: Run, key: str) -> House:
    return House(run.world, run.services[key], run.learner(key))


def accounts_of(house: House) -> Iterator[Account]:
    """Those that ever post margin: the bank's first, and then the members'."""
    service = house.clearing.service.name
    for place, name in enumerate((service, client_account(service), *house.clearing.names)):
        margin, owed, volatility = house.margined(place)
        if margin.any():
            yield Account(place, name, margin, owed.astype(np.float64), volatility)
