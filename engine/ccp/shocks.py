"""The members' defaults: each shock fires once, and takes those of its members that are left."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.arrays import Floats
from engine.ccp.terms import ClearingHouse, Member, Shock, months_of
from engine.errors import Problem, refuse_any

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Shocks:
    """The members' own shocks come first, in their order, and then the common ones."""

    hits: NDArray[np.bool_]
    """[shock, member]"""
    starts: Floats
    """Of each piece of time, in years. The first is zero, and the last piece has no end."""
    rates: Floats
    """[shock, piece]"""

    @classmethod
    def of(cls, house: ClearingHouse) -> "Shocks":
        """Refuses a member whose common shocks come to more than its whole hazard rate."""
        names, members = house.names, list(house.members.values())
        curves = [*map(_curve, members), *map(_curve, house.common_shocks)]
        starts = np.unique([0, *(end for curve in curves for end in sorted(curve)[:-1])])
        rates = np.array([_by_piece(curve, starts) for curve in curves])
        hits = np.eye(len(curves), len(names), dtype=bool)
        for row, shock in enumerate(house.common_shocks, start=len(names)):
            hits[row] = np.isin(names, shock.names)
        common = hits[len(names) :].T @ rates[len(names) :]
        whole = np.flatnonzero([member.own_hazard_rates is None for member in members])
        rates[whole] -= common[whole]
        refuse_any(
            Problem(
                field=f"members.{names[at]}",
                cause=f"Its common shocks come to {common[at, piece]:g} after {starts[piece]} "
                f"months, above its hazard rate of {rates[at, piece] + common[at, piece]:g}.",
                remedy="Lower them, or give its own_hazard_rates, to which they are added.",
            )
            for at in whole
            for piece in np.flatnonzero(rates[at] < -_ROUNDING)[:1]
        )
        return cls(hits, starts / 12, np.maximum(rates, 0.0))

    def at(self, years: ArrayLike) -> Floats:
        """[..., shock]: the intensity just after each time."""
        return np.asarray(self.rates.T[self._piece(years)])

    def integral(self, years: ArrayLike) -> Floats:
        """[..., shock]: of the intensity, up to each time."""
        piece = self._piece(years)
        elapsed = np.asarray(years, float) - self.starts[piece]
        return np.asarray(self._reached.T[piece] + self.rates.T[piece] * elapsed[..., None])

    def hazards(self, years: ArrayLike) -> Floats:
        """[..., member]"""
        return np.asarray(self.at(years) @ self.hits)

    def survival(self, years: ArrayLike) -> Floats:
        """[..., member]"""
        return np.asarray(np.exp(-self.integral(years) @ self.hits))

    def firing_times(self, thresholds: Floats) -> Floats:
        """[path, shock]: when each integral reaches its threshold, which may be never."""
        times = np.empty_like(thresholds)
        for shock, (rates, reached) in enumerate(zip(self.rates, self._reached, strict=True)):
            piece = np.searchsorted(reached, thresholds[:, shock], side="right") - 1
            left, rate = thresholds[:, shock] - reached[piece], rates[piece]
            wait = np.divide(left, rate, out=np.full_like(left, np.inf), where=rate > 0)
            times[:, shock] = self.starts[piece] + wait
        return times

    def default_times(self, firing_times: Floats) -> Floats:
        """[path, member]"""
        return np.stack([firing_times[:, hit].min(axis=1) for hit in self.hits.T], axis=1)

    def _piece(self, years: ArrayLike) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(self.starts, np.asarray(years, float), side="right") - 1)

    @property
    def _reached(self) -> Floats:
        """[shock, piece]: the integral at its start."""
        steps = np.cumsum(self.rates[:, :-1] * np.diff(self.starts), axis=1)
        return np.pad(steps, ((0, 0), (1, 0)))


def _curve(terms: Member | Shock) -> dict[int, float]:
    """The rate up to each number of months."""
    own = terms.own_hazard_rates if isinstance(terms, Member) else None
    quotes = own or terms.hazard_rates or {"1Y": terms.hazard_rate or 0.0}
    return {months_of(tenor): rate for tenor, rate in quotes.items()}


def _by_piece(curve: Mapping[int, float], starts: NDArray[np.int64]) -> list[float]:
    ends = sorted(curve)
    return [curve[next((end for end in ends if end > start), ends[-1])] for start in starts]
