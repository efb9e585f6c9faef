"""What the engine asks of a family of contingent claims, such as caps or swaptions."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from engine.arrays import Array, Floats
from engine.fixings import Fixings
from engine.products.legs import ContingentLeg, FixedLeg

if TYPE_CHECKING:
    from engine.contingent.sums import Sums
    from engine.simulation.grid import Grid
    from engine.simulation.world import World

Kind = TypeVar("Kind", bound=ContingentLeg)


class Family(ABC, Generic[Kind]):
    """A netting set's legs of one kind. Values are the bank's, in the book's currency.

    It is built whenever the set's flows are listed. So a constructor looks up past fixings, which
    notes those that are missing, and leaves all pricing until it is asked for.
    """

    counterparty = ""
    """The netting set's client. It is set as soon as the family is built."""

    def __init__(self, legs: Sequence[tuple[int, Kind]], fixings: Fixings, paid_until: int) -> None:
        """Each leg comes with its deal's position. Flows up to `paid_until` days on are paid."""
        self.deal = np.array([position for position, _ in legs], np.int64)
        self.legs = [leg for _, leg in legs]
        self.fixings, self.portfolio, self.paid_until = fixings, fixings.portfolio, paid_until

    def known(self) -> Iterable[tuple[int, FixedLeg]]:
        """The payments whose amounts are certain by now, with their deals' positions.

        They are valued and settled as any fixed flow is. All that follows leaves them out.
        """
        return ()

    @property
    @abstractmethod
    def last_day(self) -> int:
        """Of the last flow that there may be on any path, from today."""

    @property
    @abstractmethod
    def gross(self) -> float:
        """The sum of the claims' sizes; zero if none is left, and then nothing more is asked."""

    @abstractmethod
    def values(self) -> Floats:
        """[leg]: today's values. They depend on neither the book's paths nor its seed."""

    @abstractmethod
    def add_to(self, sums: "Sums") -> None:
        """Add the values on the paths. The grid may stop before the claims do."""

    def weighted(
        self, world: "World", grid: "Grid", weights: Array, days_on: float, later: Array
    ) -> Floats:
        """[leg, kind]: the mean over paths of Σ weights[node, kind, side, path] x the leg's value.

        The value is that `days_on` after each node, where the states are `later`. A family that can
        do better than to value its legs one by one overrides this.
        """
        from engine.contingent.sums import Sums

        totals = np.zeros((len(self.legs), weights.shape[1]))
        for row, own in enumerate(zip(self.deal.tolist(), self.legs, strict=True)):
            alone = type(self)([own], self.fixings, self.paid_until)
            if alone.gross:
                value = Sums.of([alone], world, grid, days_on, later).at_close_out
                totals[row] = world.backend.to_host((weights * value[:, None]).sum(axis=(0, 2, 3)))
        return totals / world.paths
