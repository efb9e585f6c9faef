"""What a netting set's contingent claims add up to on the paths."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from engine.arrays import Array
from engine.contingent.family import Family
from engine.simulation.drivers import Driver
from engine.simulation.grid import Grid
from engine.simulation.world import World


class Sums:
    """Each family adds to these in place. All are discounted, and in the book's currency.

    A flow counts in a cell by the share of the cell for which it is outstanding.
    """

    def __init__(self, world: World, grid: Grid, days_on: float, later: Array = None) -> None:
        """`later` stands in for the market's states `days_on` after each node."""
        xp = world.backend.xp
        self.world, self.grid, self.days_on = world, grid, days_on
        self.later = world.market.after(days_on) if later is None else later
        self.branches = self.later is not world.market.states
        self.value = xp.zeros((grid.nodes, 2, world.paths))
        """[node, side, path]"""
        self.closed = xp.zeros((grid.nodes * self.branches, 2, world.paths))
        """The same flows, still unpaid, on the states `later`. Empty unless it `branches`."""
        self.lifetime = xp.zeros((grid.nodes, world.paths))
        """[node, path]: the value of each flow to come, times the years until it is paid."""
        self.other_variance = xp.zeros((grid.nodes, world.paths))
        """[node, path]: the value's variance a year from what no driver holds, such as credit."""
        self.sensitivities: dict[Driver, Array] = {}
        self.only_closed = False
        """A family may then skip the other sums, or leave anything in them."""

    @classmethod
    def of(
        cls,
        families: Iterable[Family[Any]],
        world: World,
        grid: Grid,
        days_on: float,
        later: Array = None,
    ) -> Self:
        sums = cls(world, grid, days_on, later)
        for family in families:
            family.add_to(sums)
        return sums

    def closed_in(self, world: World, families: Iterable[Family[Any]]) -> Array:
        """`closed` alone, on another branch of the same paths. It spoils the other sums."""
        self.world, self.later, self.only_closed = world, world.market.after(self.days_on), True
        self.closed[:] = 0.0
        for family in families:
            family.add_to(self)
        return self.closed

    def sensitivity(self, driver: Driver) -> Array:
        """[UNIT or STATE, node, path]: the value's derivatives by the log unit and by the state.

        They give its volatility, netted with that of the set's other deals.
        """
        if driver not in self.sensitivities:
            shape = 2, self.grid.nodes, self.world.paths
            self.sensitivities[driver] = self.world.backend.xp.zeros(shape, np.float32)
        return self.sensitivities[driver]

    @property
    def at_close_out(self) -> Array:
        return self.closed if self.branches else self.value
