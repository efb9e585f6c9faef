"""Where arrays live and kernels run."""

import contextlib
import ctypes
import importlib.util
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from engine.arrays import Array
from engine.compute.cuda import gpu
from engine.compute.host_arrays import HostArrays
from engine.compute.kernel import Kernel, new_counters
from engine.errors import Problem, Refusal
from engine.memory import memory_limit

_DRIVERS = "libcuda.so.1", "nvcuda.dll"
_KEPT_BYTES = 1 << 30
_MOST_FILLING = 4  # Memory bounds a fill, so more threads would only cost their waking.
_lane = threading.local()
Item = TypeVar("Item")
Result = TypeVar("Result")


class Backend(Protocol):
    name: str
    memory_bytes: int
    """What a valuation may use."""
    threads: int

    @property
    def xp(self) -> Any:
        """The array module."""

    def run(self, kernel: Kernel, count: int, *arguments: Any, work: int = 0) -> None:
        """Do a kernel's items from 0 up to `count`, with `work` rows of scratch."""

    def to_host(self, array: Array) -> NDArray[Any]: ...

    def busy_with(self, user: object) -> None:
        """Freed memory may be kept for reuse for as long as the user lives."""


class Cpu:
    """Kernels release the GIL, so plain threads share their blocks."""

    name = "cpu"

    def __init__(self, threads: int) -> None:
        self.threads, self.memory_bytes = threads, memory_limit()
        self.xp = HostArrays(min(self.memory_bytes // 8, _KEPT_BYTES), self._fill)
        self._helpers = ThreadPoolExecutor(max(threads - 1, 1), thread_name_prefix="xva")

    def run(self, kernel: Kernel, count: int, *arguments: Any, work: int = 0) -> None:
        threads = min(
            getattr(_lane, "threads", self.threads), max(count // max(kernel.block, 2), 1)
        )
        counters = new_counters(threads)

        def share(thread: int) -> bool:
            scratch = [self.xp.empty((work, kernel.block))] if kernel.has_work else []
            return kernel.on_cpu(thread, counters, count, *scratch, *arguments)

        others = [self._helpers.submit(share, thread) for thread in range(1, threads)]
        if not share(0):
            for other in others:
                other.result()

    def _fill(self, array: NDArray[Any], value: float) -> None:
        threads = min(getattr(_lane, "threads", self.threads), _MOST_FILLING)
        own, *parts = np.array_split(array, threads)
        others = [self._helpers.submit(part.fill, value) for part in parts]
        own.fill(value)
        for part, other in zip(parts, others, strict=True):
            if other.cancel():  # No helper is free, perhaps because this is one.
                part.fill(value)
            else:
                other.result()

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def busy_with(self, user: object) -> None:
        self.xp.busy_with(user)


def side_by_side(
    backend: Backend, lanes: int, work: Callable[[Item], Result], items: Iterable[Item]
) -> Iterator[Result]:
    """The results in order. While one lane runs Python, another's kernel keeps a core busy."""
    if lanes < 2:
        yield from map(work, items)
        return
    own_threads = _lane, "threads", backend.threads // lanes
    with ThreadPoolExecutor(lanes, "xva-lane", setattr, own_threads) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > lanes:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


@cache
def cpu() -> Cpu:
    """The CPU back end, on every core that the process may use or on NUMBA_NUM_THREADS."""
    return Cpu(numba.config.NUMBA_NUM_THREADS)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=cpu.cache_clear)  # A child has none of the pool's threads.


@cache
def _has_gpu() -> bool:
    # Importing CuPy takes a while, so it is tried only where there is a driver to find.
    if importlib.util.find_spec("cupy") and any(map(_loads, _DRIVERS)):
        with contextlib.suppress(Refusal):
            return gpu() is not None
    return False


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def backend_named(name: str) -> Backend:
    """`auto` is a GPU if there is one."""
    if name == "auto":
        return gpu() if _has_gpu() else cpu()
    if name in ("cpu", "cuda"):
        return cpu() if name == "cpu" else gpu()
    cause = f"There is no back end {name!r}."
    raise Refusal(Problem(source="--backend", cause=cause, remedy="Use auto, cpu or cuda."))
