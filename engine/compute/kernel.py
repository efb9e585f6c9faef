"""One source for each kernel, whatever runs it.

A kernel is a function of `(lo, hi, *arguments)` that does the items from `lo` up to `hi`. The CPU
gives it a block of items, so that its inner loops vectorise; a GPU thread gives it one. So a kernel
allocates nothing, keeps its working values in arrays that it is handed, and calls only `math` and
`shared` functions. Blocks do not depend on the number of threads, so neither do the results.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Loops here touch many rows of a few arrays. By default LLVM will not test that many for overlap,
# or tests whole arrays against themselves, and either way the loop runs scalar.
llvmlite.binding.set_option("", "-vectorize-memory-check-threshold=1024")
llvmlite.binding.set_option("", "-runtime-memory-check-threshold=1024")
llvmlite.binding.set_option("", "-hoist-runtime-checks=false")

# Without reference counts, taking a row of an array is free and threads share no counter.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_EXACT_ORDER = {"contract", "nnan", "ninf", "nsz"}


def shared(function: Function) -> Function:
    """Let kernels call a function. It stays plain Python for everyone else."""
    register_jitable(forceinline=True, fastmath=_EXACT_ORDER, **_OPTIONS)(function)
    return function


class Kernel:
    def __init__(self, body: Callable[..., None], block: int, sums: bool) -> None:
        self.body, self.block = body, block
        flags = _EXACT_ORDER | {"reassoc"} if sums else _EXACT_ORDER
        register_jitable(fastmath=flags, **_OPTIONS)(body)

    @cached_property
    def on_cpu(self) -> Callable[..., None]:
        """Takes `(thread, threads, count, *arguments)` and does that thread's blocks."""
        body, block = self.body, self.block

        def blocks(thread: int, threads: int, count: int, *arguments: Any) -> None:
            for lo in range(thread * block, count, threads * block):
                # Unsigned indices cannot wrap round, which the vectoriser needs to know.
                body(np.uint64(lo), np.uint64(min(lo + block, count)), *arguments)

        # Numba's disk cache watches only this file, so the name carries a hash of what is called.
        digest = hashlib.sha256("".join(_sources(body, set())).encode()).hexdigest()
        blocks.__name__ = blocks.__qualname__ = f"{body.__name__}_{digest[:16]}"
        compiled: Callable[..., None] = numba.njit(nogil=True, cache=True, **_OPTIONS)(blocks)
        return compiled


def kernel(*, block: int = 512, sums: bool = False) -> Callable[[Callable[..., None]], Kernel]:
    """`sums` lets the compiler regroup additions, in a way that is fixed for one machine."""
    return lambda body: Kernel(body, block, sums)


def _sources(function: Callable[..., Any], seen: set[object]) -> Iterator[str]:
    """The files of a function and of those it calls, and the constants that they read."""
    seen.add(function)
    if (file := inspect.getfile(function)) not in seen:
        seen.add(file)
        yield Path(file).read_text(encoding="utf-8")
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, FunctionType) and value not in seen:
            yield from _sources(value, seen)
        elif isinstance(value, int | float | tuple | np.generic):
            yield repr(value)
