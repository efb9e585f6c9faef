"""What each account comes to owe the CCP over a margin period, on every path.

Values are linear in their tables. So each contract and each of the bank's sets is tabulated once,
and an account's table is their weighted sum: its work on a path does not grow with the contracts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.arrays import Array, Floats
from engine.clearing.plan import CLIENTS, OWN, Clearing
from engine.exposure.claims import Claims
from engine.exposure.tables import Table, tabulate
from engine.exposure.values import by_factor, values_after, values_with_slopes
from engine.simulation.drivers import Source
from engine.simulation.grid import Grid
from engine.simulation.world import World

FEW_PATHS = 4096
"""Enough for the shape of a move, since its normal numbers are known."""


class Book(NamedTuple):
    """Tables by source, at the nodes and a margin period later."""

    now: list[Table]
    later: list[Table]
    last_day: int


@dataclass(frozen=True)
class Move:
    """Of one account. All are discounted."""

    value: Array
    """[node, side, path], to its holder."""
    owed: Array
    """[node, side, path]: the fall in that value, with its unpaid flows, over the margin period."""
    volatility: Array
    """[node, path]"""
    linear: Array
    """[node, one of the first paths]: what is owed to first order, were the period a year."""


def _tabulated(claims: Sequence[Claims], grid: Grid, days: int) -> Book:
    now, later = ([tabulate(part, grid, lag) for part in claims] for lag in (0, days))
    return Book(now, later, max((part.last_day for part in claims), default=0))


def _weighted_sum(parts: Iterable[tuple[Floats, Floats]]) -> Floats:
    """Of weights by node, each with an array [1, node, row, any width]."""
    scaled = [weight[:, None, None] * array for weight, array in parts]
    total = np.zeros((*scaled[0].shape[:-1], max(array.shape[-1] for array in scaled)))
    for array in scaled:
        total[..., : array.shape[-1]] += array
    return total


def _merged(parts: Iterable[tuple[Floats, Table]]) -> list[Table]:
    by_source: dict[Source, list[tuple[Floats, Table]]] = defaultdict(list)
    for weight, table in parts:
        by_source[table.source].append((weight, table))
    return [
        Table(
            source,
            np.max([table.terms for _, table in own], axis=0),
            _weighted_sum((weight, table.coefficients) for weight, table in own),
            _weighted_sum((weight, table.lags) for weight, table in own),
        )
        for source, own in by_source.items()
    ]


def _combined(parts: Iterable[tuple[Floats, Book]]) -> Book:
    held = [(weight, book) for weight, book in parts if weight.any()]
    return Book(
        _merged((weight, table) for weight, book in held for table in book.now),
        _merged((weight, table) for weight, book in held for table in book.later),
        max((book.last_day for _, book in held), default=0),
    )


class Accounts:
    def __init__(self, world: World, clearing: Clearing, grid: Grid) -> None:
        self._world, self._clearing, self._grid = world, clearing, grid
        self._normals: dict[str, Array] = {}

    @cached_property
    def banks(self) -> list[Book]:
        """The bank's own book, and the mirror of its clients'."""
        clearing, grid = self._clearing, self._grid
        return [
            _combined(
                (
                    holding.sign * clearing.presence(holding, grid),
                    _tabulated(holding.position.claims, grid, clearing.days),
                )
                for holding in clearing.holdings
                if holding.account == account
            )
            for account in (OWN, CLIENTS)
        ]

    def books(self) -> Iterator[Book]:
        """Of all the accounts, in order."""
        clearing, grid, ones = self._clearing, self._grid, np.ones(self._grid.nodes)
        yield from self.banks
        contracts = {
            name: _tabulated(clearing.claims_of(name), grid, clearing.days)
            for name in clearing.contracts
        }
        shares = clearing.members.shares
        for member in clearing.names:
            units = clearing.members.positions[member]
            held = [(units.get(name, 0.0) * ones, book) for name, book in contracts.items()]
            yield _combined([*held, *((-shares[member] * ones, book) for book in self.banks)])

    def move(self, book: Book) -> Move | None:
        """None for an account that holds nothing."""
        if not book.now:
            return None
        world, grid = self._world, self._grid
        value, volatility, slopes = values_with_slopes(world, book.now)
        owed = values_after(world, book.later, self._clearing.days)
        world.backend.xp.subtract(value, owed, out=owed)
        loadings = by_factor(world, book.now, slopes[:, :, :FEW_PATHS], grid)
        linear = -sum(slope * self._normal(name) for name, slope in loadings.items())
        return Move(value, owed, volatility, linear)

    def _normal(self, factor: str) -> Array:
        """[node, path]: the one that moves a factor on the branch."""
        if factor not in self._normals:
            draws, nodes = self._world.draws, self._grid.nodes
            self._normals[factor] = self._world.factors.mixed(
                {factor: 1.0}, lambda name: draws.normals("gap", name, nodes)[:, :FEW_PATHS].copy()
            )
        return self._normals[factor]
