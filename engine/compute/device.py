"""A kernel wrapped for a GPU, with a thread for each item."""

from functools import cache
from typing import Any

import numpy as np
from numba import cuda

from engine.arrays import Array
from engine.compute.kernel import Kernel


@cache
def device_kernel(kernel: Kernel) -> Any:
    """Takes `(first, end, work, arguments)`; `work` has a column for each item of the launch."""
    body = kernel.body

    def plain(first: int, end: int, work: Array, arguments: tuple[Any, ...]) -> None:
        item = first + cuda.grid(1)
        if item < end:
            body(np.uint64(item), np.uint64(item + 1), *arguments)

    def with_work(first: int, end: int, work: Array, arguments: tuple[Any, ...]) -> None:
        slot = cuda.grid(1)
        if first + slot < end:
            lo, hi = np.uint64(first + slot), np.uint64(first + slot + 1)
            body(lo, hi, work[:, slot : slot + 1], *arguments)

    return cuda.jit(with_work if kernel.has_work else plain)
