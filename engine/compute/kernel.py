"""One source for each kernel, whatever runs it.

A kernel is a function of `(lo, hi, *arguments)` that does the items from `lo` up to `hi`. The CPU
gives it a block of items, so that its inner loops vectorise; a GPU thread gives it one. So a kernel
allocates nothing, and calls only `math` and `shared` functions. One whose third parameter is `work`
gets rows of scratch there, with a column for each of its items. Blocks do not depend on the number
of threads, so neither do the results.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core.runtime import rtsys
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Loops here touch many rows of a few arrays. By default LLVM will not test that many for overlap,
# or tests whole arrays against themselves, and either way the loop runs scalar.
llvmlite.binding.set_option("", "-vectorize-memory-check-threshold=1024")
llvmlite.binding.set_option("", "-runtime-memory-check-threshold=1024")
llvmlite.binding.set_option("", "-hoist-runtime-checks=false")

# Without reference counts, taking a row of an array is free and threads share no counter.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_EXACT_ORDER = {"contract", "nnan", "ninf", "nsz"}
CHUNK = 1024
"""Sums over paths are taken chunk by chunk, and then over the chunks."""
_LANES = 64  # A kernel with smaller blocks has chunks, or parts of them, for its items.
_QUICK_LOADS = 0, 68  # The release of Numba whose private names `_load_quickly` is tested on.
_APART = 8  # Counters sit on cache lines of their own.
_PATIENCE = 50_000  # Looks at a counter before going to sleep: about as long as waking takes.


def shared(function: Function) -> Function:
    """Let kernels call a function. It stays plain Python for everyone else."""
    register_jitable(forceinline=True, fastmath=_EXACT_ORDER, **_OPTIONS)(function)
    return function


def shared_sums(function: Function) -> Function:
    """The same, and the compiler may regroup its additions, in a way fixed for one machine.

    Write whole powers as products here. Numba compiles `**` once in a process, with the flags of
    its first caller, so the leave to regroup would pass to whichever kernels were compiled next.
    """
    register_jitable(fastmath=_EXACT_ORDER | {"reassoc"}, **_OPTIONS)(function)
    return function


@intrinsic  # type: ignore[untyped-decorator]
def _fetch_add(_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "acq_rel")

    return numba.int64(counters, numba.int64, numba.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _keep_own_copies(_context: Any) -> Any:
    """Make the kernel being compiled call its own copy of each function that was not inlined.

    Numba compiles a function alone, and optimises it again within each caller, which may group its
    sums in another way. The copies are weak symbols of one name, so all callers would get the first
    that the process met, and the last bits would depend on what was compiled and what was loaded.
    """

    def emit(context: Any, _builder: Any, _signature: Any, _arguments: Any) -> Any:
        library = context.active_code_library
        optimise = getattr(library, "_optimize_final_module", None)
        if optimise is None:  # The name is private. A Numba that drops it costs only the last bits.
            return context.get_dummy_value()

        def optimise_and_hide() -> None:
            optimise()  # First, because the inliner treats internal functions differently.
            for function in library.get_defined_functions():
                if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                    function.linkage = llvmlite.binding.Linkage.internal

        library._optimize_final_module = optimise_and_hide
        return context.get_dummy_value()

    return numba.void(), emit


class Kernel:
    def __init__(self, body: Callable[..., None], block: int, sums: bool) -> None:
        self.body, self.block = body, block
        self.has_work = list(inspect.signature(body).parameters)[2] == "work"
        flags = _EXACT_ORDER | {"reassoc"} if sums else _EXACT_ORDER
        register_jitable(fastmath=flags, **_OPTIONS)(body)

    @cached_property
    def on_cpu(self) -> Callable[..., bool]:
        """Takes `(thread, counters, count, *arguments)`, and says whether all the work is done.

        Threads own chunks in turn, so from kernel to kernel the same paths stay in the same
        core's cache. One that has finished helps the others. `counters` is from `new_counters`.
        """
        body, block = self.body, self.block
        together = CHUNK // block if block >= _LANES else 1

        def blocks(thread: int, counters: Any, count: int, *arguments: Any) -> bool:
            _keep_own_copies()
            threads, total = len(counters) // _APART - 1, -(-count // block)
            for turn in range(threads):
                owner = (thread + turn) % threads
                for _ in range(total):
                    chunk, within = divmod(_fetch_add(counters, owner * _APART, 1), together)
                    taken = (chunk * threads + owner) * together + within
                    if taken >= total:
                        break
                    # Unsigned indices cannot wrap round, which the vectoriser needs to know.
                    lo, hi = np.uint64(taken * block), np.uint64(min((taken + 1) * block, count))
                    body(lo, hi, *arguments)
                    _fetch_add(counters, threads * _APART, 1)
            for _ in range(_PATIENCE if thread == 0 else 1):
                if _fetch_add(counters, threads * _APART, 0) == total:
                    return True
            return False

        # Numba's disk cache watches only this file, so the name carries a hash of what is called.
        sources = [f"{block} {together}", *_sources(body, set())]
        digest = hashlib.sha256("".join(sources).encode()).hexdigest()
        blocks.__name__ = blocks.__qualname__ = f"{body.__name__}_{digest[:16]}"
        compiled: Any = numba.njit(nogil=True, cache=True, no_cfunc_wrapper=True, **_OPTIONS)(
            blocks
        )
        if numba.version_info[:2] == _QUICK_LOADS:
            compiled._cache.load_overload = partial(_load_quickly, compiled._cache)
            # The name identifies the code. Numba's own key changes when the project is moved.
            compiled._cache._index_key = lambda types, codegen: (types, codegen.magic_tuple())
        return cast("Callable[..., bool]", compiled)


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """Numba readies its whole compiler before it loads finished code, which takes half a second."""
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def new_counters(threads: int) -> Any:
    """The blocks taken from each thread's share, and then the blocks done."""
    return np.zeros((threads + 1) * _APART, np.int64)


def kernel(*, block: int = CHUNK, sums: bool = False) -> Callable[[Callable[..., None]], Kernel]:
    """`block` is the CPU's share at a time. `sums` is as for `shared_sums`."""
    return lambda body: Kernel(body, block, sums)


def _sources(function: Callable[..., Any], seen: set[object]) -> Iterator[str]:
    """The files of a function and of those it calls, and the constants that they read."""
    seen.add(function)
    if (file := inspect.getfile(function)) not in seen:
        seen.add(file)
        yield Path(file).read_text(encoding="utf-8")
    names, scope = function.__code__.co_names, function.__globals__
    values = [scope.get(name) for name in names]
    # A row's number is often read through its module, as in `field.RESERVE`.
    modules = [v for v in values if isinstance(v, ModuleType) and v.__name__.startswith("engine.")]
    for value in values + [vars(module).get(name) for module in modules for name in names]:
        if isinstance(value, FunctionType) and value not in seen:
            yield from _sources(value, seen)
        elif isinstance(value, int | float | tuple | np.generic):
            yield repr(value)
