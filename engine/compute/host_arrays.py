"""NumPy, with working arrays that are aligned and recycled.

A vector load that straddles two cache lines costs double, and a fresh page costs more than the
arithmetic done on it. CuPy pools device memory for the same reason.
"""

import math
import weakref
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LINE, _PAGE = 64, 4096
_SMALLEST, _KEPT_IDLE = 1 << 15, 1 << 29
_WORTH_SHARING = 1 << 22
Shape = int | tuple[int, ...]


class HostArrays:
    def __init__(self, kept_busy: int, fill: Callable[[NDArray[Any], float], None]) -> None:
        """`kept_busy` bounds the bytes that wait for reuse while a valuation runs.

        `fill` sets all of a flat array, on several threads.
        """
        self._kept_busy, self._fill = kept_busy, fill
        self._users: weakref.WeakSet[object] = weakref.WeakSet()
        self._free: dict[int, deque[NDArray[np.uint8]]] = defaultdict(deque)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def empty(self, shape: Shape, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        size = np.dtype(dtype).itemsize * (shape if isinstance(shape, int) else math.prod(shape))
        if size < _SMALLEST:
            return np.empty(shape, dtype)
        step = 1 << (size.bit_length() - 4)
        capacity = -(-size // step) * step
        try:
            buffer = self._free[capacity].pop()
        except IndexError:
            raw = np.empty(capacity + _LINE, np.uint8)
            buffer = raw[-raw.ctypes.data % _LINE :][:capacity]
            if size >= _WORTH_SHARING:
                # A kernel's threads would reach each huge page together, and wait for it together.
                self._fill(buffer[:size:_PAGE], 0)
        # Every view of `flat` keeps it alive, so the buffer returns only after the last one goes.
        flat = np.frombuffer(buffer.data[:size], dtype)
        weakref.finalize(flat, self._release, buffer).atexit = False
        return flat.reshape(shape)

    def full(self, shape: Shape, value: float, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        array = self.empty(shape, dtype)
        if array.nbytes >= _WORTH_SHARING:
            self._fill(array.reshape(-1), value)
        else:
            array.fill(value)
        return array

    def zeros(self, shape: Shape, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        return self.full(shape, 0, dtype)

    def empty_like(self, array: NDArray[Any]) -> NDArray[Any]:
        return self.empty(array.shape, array.dtype)

    def busy_with(self, user: object) -> None:
        """Keep large buffers for as long as the user lives."""
        self._users.add(user)
        weakref.finalize(user, self._trim).atexit = False

    def _release(self, buffer: NDArray[np.uint8]) -> None:
        self._free[len(buffer)].append(buffer)
        if len(buffer) > _KEPT_IDLE // 128:
            self._trim()

    def _trim(self) -> None:
        held = sum(capacity * len(buffers) for capacity, buffers in list(self._free.items()))
        if held > (self._kept_busy if list(self._users) else _KEPT_IDLE):
            self._free.clear()
