"""The CUDA back end: CuPy holds the arrays, and each kernel runs with a thread for each item."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numpy.typing import NDArray

from engine.arrays import Array
from engine.compute.kernel import Kernel
from engine.errors import Problem, Refusal

_THREADS_A_BLOCK = 128
_SCRATCH_BYTES = 1 << 28
_USABLE = 0.9


class Cuda:
    name = "cuda"
    threads = 1

    def __init__(self, xp: Any, for_numba: Callable[[Array], Any], memory_bytes: int) -> None:
        """`for_numba` turns one of the array module's arrays into a kernel argument."""
        self.xp, self._for_numba, self.memory_bytes = xp, for_numba, memory_bytes

    def run(self, kernel: Kernel, count: int, *arguments: Any, work: int = 0) -> None:
        from engine.compute.device import device_kernel

        at_once = max(min(_SCRATCH_BYTES // (8 * work), count) if work else count, 1)
        scratch, converted = self.xp.empty((work, at_once)), self._converted(arguments)
        for first in range(0, count, at_once):
            end = min(first + at_once, count)
            launch = device_kernel(kernel)[-(-(end - first) // _THREADS_A_BLOCK), _THREADS_A_BLOCK]
            launch(first, end, self._for_numba(scratch), converted)

    def to_host(self, array: Array) -> NDArray[Any]:
        host: NDArray[Any] = self.xp.asnumpy(array)
        return host

    def busy_with(self, user: object) -> None:
        """CuPy pools device memory by itself, and gives it back when an allocation needs it."""

    def _converted(self, argument: Any) -> Any:
        if isinstance(argument, tuple):
            return tuple(map(self._converted, argument))
        return argument if isinstance(argument, int | float) else self._for_numba(argument)


@cache
def gpu() -> Cuda:
    """The first GPU. Both libraries use its default stream, which keeps their work in order."""
    try:
        import cupy
        import numba_cuda  # noqa: F401
        from numba import cuda
    except ImportError as error:
        raise _missing(
            f"{error.name} is not installed", "Install xva-ledger with its gpu extra"
        ) from None
    try:
        memory = cupy.cuda.Device().mem_info[1]
    except RuntimeError as error:
        cause = f"no GPU answers ({str(error).splitlines()[0]})"
        raise _missing(
            cause, "Install an NVIDIA driver for CUDA 13 on a machine with a GPU"
        ) from None
    # Small launches are expected: a few sums over chunks do not fill a device.
    cuda.config.CUDA_LOW_OCCUPANCY_WARNINGS = False
    return Cuda(cupy, lambda array: cuda.as_cuda_array(array, sync=False), int(_USABLE * memory))


def _missing(cause: str, remedy: str) -> Refusal:
    cause = f"The cuda back end cannot run: {cause}."
    return Refusal(Problem(source="--backend", cause=cause, remedy=f"{remedy}, or use cpu."))
