"""PyTorch on the back end's own arrays, and on one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import torch

from engine.arrays import Array
from engine.errors import refusal

Tensor: TypeAlias = Any
_CUDA = 2  # DLPack's code for the device.


def tensor_of(array: Array) -> Tensor:
    """The same memory, on the CPU or on the GPU: what is written to one shows in the other."""
    if array.__dlpack_device__()[0] == _CUDA and not torch.cuda.is_available():
        cause = f"The neural learner cannot use the GPU: PyTorch {torch.__version__} sees none."
        raise refusal("learner", cause, "Install its build for CUDA 13, or use the cpu back end.")
    return torch.from_dlpack(array)


def beside(tensor: Tensor, host: Array) -> Tensor:
    """A copy of a small host array, on the tensor's device."""
    return torch.tensor(host, device=tensor.device)


class _Threads:
    """A thread's count is its own, but new threads inherit the last one that was set.

    So lanes that overlap all put back the count that the first of them found.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._found = threading.Lock(), 0, 1

    @contextmanager
    def one(self) -> Iterator[None]:
        with self._lock:
            own = torch.get_num_threads()  # A new thread inherits here, and never again.
            self._found = self._found if self._users else own
            self._users += 1
            torch.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                torch.set_num_threads(self._found)


one_thread = _Threads().one
"""PyTorch's sums would change their last bits with the number of threads."""
