"""Many valuations that each differ a little from one, on its paths."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Floats
from engine.caching.cache import Cache, Kept
from engine.caching.disk import Entry
from engine.compute.backend import Backend
from engine.gathering import gather
from engine.options import Options
from engine.portfolio import Portfolio
from engine.results import Valuation, standard_error
from engine.valuation import value_gathered

FIGURES = ("cva", "fva", "mva", "kva", "cet1", "ccva", "cmva")
"""The last two are the cleared parts of CVA and MVA."""


@dataclass(frozen=True)
class Change:
    """In each of `FIGURES`. Batches pair up between valuations, so their common noise cancels."""

    batches: Floats
    """[figure, batch]"""

    @classmethod
    def between(cls, before: Valuation, after: Valuation) -> Self:
        """CET1 bears the re-mark of the reserves alone: clean values are hedged, KVA is in it."""
        moved = {
            f: np.subtract(after.batches[f], before.batches[f]) for f in FIGURES if f != "cet1"
        }
        moved["cet1"] = 0.0 - (moved["cva"] + moved["fva"] + moved["mva"])
        return cls(np.stack([moved[figure] for figure in FIGURES]))

    def __sub__(self, other: "Change") -> "Change":
        return Change(self.batches - other.batches)

    def __truediv__(self, divisor: float) -> "Change":
        return Change(self.batches / divisor)

    @property
    def figures(self) -> dict[str, float]:
        return dict(zip(FIGURES, self.batches.mean(axis=1).tolist(), strict=True))

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(FIGURES, map(standard_error, self.batches.tolist()), strict=True))


class _Pinned(Cache):
    """Keeps all that the first valuation uses, whatever its size, and nothing of the later ones.

    A moved book is never seen again, and would only push the real one out of the book's cache.
    """

    def __init__(self, behind: Cache) -> None:
        super().__init__(memory_bytes=behind.memory_bytes)
        self.is_full = False
        self._behind = behind
        self._pinned: dict[str, Entry] = {}

    def get(self, key: str, backend: Backend) -> Entry | None:
        entry = self._pinned.get(key) or self._behind.get(key, backend)
        if entry:
            self.put(key, entry, backend)
        return entry

    def put(self, key: str, entry: Entry, backend: Backend) -> None:
        if not self.is_full:
            self._pinned[key] = entry

    def in_memory(self, key: Hashable, make: Callable[[], Kept], size: int) -> Kept:
        return self._behind.in_memory(key, make, size)


class Revaluer:
    """A change to one client's credit, or its default, values only the clients that it reaches."""

    def __init__(self, portfolio: Portfolio, options: Options) -> None:
        self.portfolio, self._cache = portfolio, _Pinned(options.cache or Cache())
        self._options = replace(options, cache=self._cache)
        self.base = value_gathered(gather(portfolio, self._options))
        self._cache.is_full = True

    def change_to(self, portfolio: Portfolio) -> Change:
        if portfolio is self.portfolio:
            return Change.between(self.base, self.base)
        self._cache.earlier = self.portfolio
        return Change.between(self.base, value_gathered(gather(portfolio, self._options)))
