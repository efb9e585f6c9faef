"""The cache that a book keeps between valuations."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from engine.caching.disk import Entry, Folder
from engine.errors import Problem, Refusal
from engine.memory import memory_limit
from engine.portfolio import Portfolio

if TYPE_CHECKING:
    from engine.compute.backend import Backend

Kept = TypeVar("Kept")
_MEGABYTE, _DISK_MEGABYTES, _MEMORY_BYTES = 10**6, 4000, 1500 * 10**6
_LEAST_BYTES = 10**6


class Cache:
    """Drops what was used longest ago, once over its limits."""

    def __init__(self, folder: Folder | None = None, memory_bytes: int | None = None) -> None:
        self.earlier: Portfolio | None = None
        """A portfolio valued before. It lets a changed client be taken out of a cached sum."""
        self._folder, self._memory_bytes = folder, memory_bytes
        self._kept: OrderedDict[Hashable, tuple[int, Any]] = OrderedDict()
        self._lock = threading.Lock()

    @classmethod
    def of_user(cls) -> "Cache":
        """With the folder and the limit from XVA_CACHE_DIR and XVA_CACHE_MB."""
        import platformdirs

        megabytes = os.environ.get("XVA_CACHE_MB") or str(_DISK_MEGABYTES)
        if not (megabytes.isascii() and megabytes.isdigit()):
            cause = f"{megabytes!r} is not a whole number of megabytes."
            raise Refusal(Problem(source="XVA_CACHE_MB", cause=cause, remedy="0 turns it off."))
        path = os.environ.get("XVA_CACHE_DIR") or platformdirs.user_cache_dir("xva-ledger")
        limit = int(megabytes) * _MEGABYTE
        return cls(Folder(Path(path), limit) if limit else None)

    @property
    def memory_bytes(self) -> int:
        given = self._memory_bytes
        return min(_MEMORY_BYTES, memory_limit() // 8) if given is None else given

    def get(self, key: str, backend: "Backend") -> Entry | None:
        """Its arrays are on the back end, and must not be changed."""
        entry: Entry | None = self._recall(key)
        if entry is None and self._folder and (stored := self._folder.read(key)):
            arrays = {name: backend.xp.asarray(array) for name, array in stored.arrays.items()}
            entry = Entry(stored.facts, arrays)
            self._keep(key, entry, sum(array.nbytes for array in arrays.values()))
        return entry

    def put(self, key: str, entry: Entry, backend: "Backend") -> None:
        self._keep(key, entry, sum(array.nbytes for array in entry.arrays.values()))
        if self._folder:
            arrays = {name: backend.to_host(array) for name, array in entry.arrays.items()}
            self._folder.write(key, Entry(entry.facts, arrays))

    def in_memory(self, key: Hashable, make: Callable[[], Kept], size: int) -> Kept:
        """For what is quicker to make again than to read from disk."""
        kept: Kept | None = self._recall(key)
        if kept is None:
            self._keep(key, kept := make(), size)
        return kept

    def _recall(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._kept:
                return None
            self._kept.move_to_end(key)
            return self._kept[key][1]

    def _keep(self, key: Hashable, value: object, size: int) -> None:
        size, limit = max(size, _LEAST_BYTES), self.memory_bytes
        with self._lock:
            self._kept.pop(key, None)
            if size <= limit // 3:
                self._kept[key] = size, value
            while sum(size for size, _ in self._kept.values()) > limit:
                self._kept.popitem(last=False)
