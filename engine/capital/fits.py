"""The fits of the bank level, one node after another, from the last back to today."""

from functools import partial

from engine.arrays import Array
from engine.capital.shortfall import Shortfall, fit_shortfall
from engine.learning.hindsight import Hindsight
from engine.learning.learner import Learner
from engine.simulation.world import World


class BookFits:
    """At each node ask for `to_go`, then for `shortfall`, which shares its features."""

    def __init__(self, learner: Learner, world: World, tail_features: int) -> None:
        self._in_tail = slice(tail_features)
        self._learner, self._level, self._grid = learner, world.portfolio.es_level, world.grid
        self._to_go = Hindsight(learner, "book", "to go", world.grid.times)
        self._capital = Hindsight(learner, "book", "shortfall", world.grid.times)

    def to_go(self, node: int, features: Array, labels: Array) -> Array:
        """The conditional mean of labels[label, scenario]."""
        self._features = features[:, self._in_tail]
        self._book = self._learner.given(("book", node), features)
        return self._to_go.mean(self._book, node, labels[None])[0]

    def shortfall(self, node: int, guess: Array, loss: Array, jumps: Array) -> Shortfall:
        mean, features = partial(self._capital.mean, self._book, node), self._features
        del self._book, self._features
        found = fit_shortfall(self._learner, node, self._level, mean, features, guess, loss, jumps)
        if node == self._grid.nodes - 1:
            found.capital[:] = 0.0  # Not the guess's floor: nothing is left.
        return found
