"""What caps, floors and swaptions have in common as families."""

from abc import abstractmethod
from collections import defaultdict
from functools import cached_property

import numpy as np

from engine.arrays import Array, Floats, Ints
from engine.contingent.family import Family, Kind
from engine.contingent.rates.decisions import Decisions
from engine.contingent.rates.follow import WORK, follow
from engine.contingent.rates.lattice import Lattice
from engine.contingent.rates.steps import Planner
from engine.contingent.sums import Sums
from engine.simulation.drivers import Driver
from engine.simulation.grid import Grid
from engine.simulation.world import World

_LEGS_AT_ONCE = 128
_OUTPUT_AXES = {"value": 3, "lifetime": 2, "sensitivity": 3, "weights": 4, "weighted": 3}


class RateOptions(Family[Kind]):
    @abstractmethod
    def open_legs(self) -> dict[int, str]:
        """The currency of each leg that has a decision left, by its position."""

    @abstractmethod
    def decisions(self, currency: str, legs: Ints) -> Decisions:
        """Of some of those."""

    @cached_property
    def _lattices(self) -> list[Lattice]:
        by_currency = defaultdict(list)
        for leg, currency in self.open_legs().items():
            by_currency[currency].append(leg)
        return [
            Lattice(self.decisions(currency, np.array(legs[first : first + _LEGS_AT_ONCE])))
            for currency, legs in sorted(by_currency.items())
            for first in range(0, len(legs), _LEGS_AT_ONCE)
        ]

    def values(self) -> Floats:
        values = np.zeros(len(self.legs))
        for lattice in self._lattices:
            values += np.bincount(lattice.decisions.leg, lattice.values(), len(values))
        return values

    def add_to(self, sums: Sums) -> None:
        world, grid = sums.world, sums.grid
        for lattice in self._lattices:
            run = _Run(world, lattice, grid, np.zeros_like(lattice.decisions.leg))
            if not sums.only_closed:
                outlook = {"lifetime": sums.lifetime, "sensitivity": sums.sensitivity(run.driver)}
                run(0, world.market.states, value=sums.value, **outlook)
            if sums.branches:
                run(sums.days_on, sums.later, value=sums.closed)

    def weighted(
        self, world: World, grid: Grid, weights: Array, days_on: float, later: Array
    ) -> Floats:
        xp, kinds = world.backend.xp, weights.shape[1]
        totals, weights = np.zeros((len(self.legs), kinds)), xp.ascontiguousarray(weights)
        for lattice in self._lattices:
            legs, owners = np.unique(lattice.decisions.leg, return_inverse=True)
            by_path = xp.zeros((len(legs), kinds, world.paths))
            _Run(world, lattice, grid, owners)(days_on, later, weights=weights, weighted=by_path)
            totals[legs] = world.backend.to_host(by_path.mean(axis=2))
        return totals


class _Run:
    def __init__(self, world: World, lattice: Lattice, grid: Grid, owners: Ints) -> None:
        self._world, self._lattice, self._grid, self._owners = world, lattice, grid, owners
        book, currency = world.portfolio, lattice.decisions.currency
        self.driver = Driver.of(currency, book.currency, book.model, world.factors)

    def __call__(self, days_on: float, states: Array, **wanted: Array) -> None:
        world, xp = self._world, self._world.backend.xp
        steps = Planner(self._lattice, self.driver, self._grid, days_on).steps(self._owners)
        outputs = {name: xp.empty((0,) * axes) for name, axes in _OUTPUT_AXES.items()}
        outputs |= {"sensitivity": xp.empty((0, 0, 0), np.float32)} | wanted
        keys = world.draws.bridge_keys("decisions", self.driver.currency, self._grid.nodes)
        row = world.market.row[self.driver]
        inputs = *map(xp.asarray, steps), keys, world.market.states[row], states[row]
        world.backend.run(follow, world.paths, *inputs, *outputs.values(), work=WORK)
