"""Where and how the engine runs. None of it changes a figure, beyond a GPU's last digits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.caching.cache import Cache

Progress = Callable[[str, int, int], None]
"""Told the stage, the work done and the work in all."""


@dataclass(frozen=True, kw_only=True)
class Options:
    backend: str = "auto"
    cluster: str | None = None
    """The address of a Dask scheduler."""
    cache: "Cache | None" = None
    progress: Progress | None = None

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)


PLAIN = Options()
