"""A strict stand-in for CuPy: NumPy inside, and outside only what the installed CuPy offers.

It refuses a host array in a device operation, a silent copy to the host, and any name or argument
that CuPy lacks. It counts the bytes that cross.
"""

import contextlib
import inspect

import cupy
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_PLAIN_ATTRIBUTES = {"shape", "ndim", "dtype", "nbytes", "size"}


def _unwrapped(value):
    if isinstance(value, DeviceArray):
        return value.inner
    if isinstance(value, np.ndarray):
        raise TypeError("a host array in a device operation")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value


def _wrapped(value):
    if isinstance(value, np.ndarray | np.generic):  # CuPy's reductions stay on the device.
        return DeviceArray(np.asarray(value))
    return value


def _checked(function, original=None):
    def call(*arguments, **keywords):
        if isinstance(original, cupy.ufunc):
            if keywords.keys() - {"out", "dtype", "casting"}:
                raise TypeError(f"CuPy's ufuncs do not take {set(keywords)}")
        elif original is not None:
            with contextlib.suppress(ValueError):  # Compiled functions have no signature.
                inspect.signature(original).bind(*arguments, **keywords)
        keywords = {name: _unwrapped(value) for name, value in keywords.items()}
        return _wrapped(function(*_unwrapped(arguments), **keywords))

    return call


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, inner):
        self.inner = inner

    def __array__(self, *_, **__):
        raise TypeError("a silent copy to the host")

    def __array_ufunc__(self, ufunc, method, *arguments, **keywords):
        return _checked(getattr(ufunc, method))(*arguments, **keywords)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(cupy.ndarray, name)
        value = getattr(self.inner, name)
        if name in _PLAIN_ATTRIBUTES:
            return value
        return _checked(value) if callable(value) else _wrapped(value)

    def __dlpack__(self, **terms):
        return self.inner.__dlpack__(**terms)

    def __dlpack_device__(self):
        return self.inner.__dlpack_device__()

    def __getitem__(self, index):
        return _wrapped(self.inner[_unwrapped(index)])

    def __setitem__(self, index, value):
        self.inner[_unwrapped(index)] = _unwrapped(value)

    def __len__(self):
        return len(self.inner)

    def __iter__(self):
        return map(_wrapped, self.inner)

    def __float__(self):
        return float(self.inner)

    def __bool__(self):
        return bool(self.inner)


class StandIn:
    def __init__(self):
        self.bytes_to_host = 0

    def asarray(self, array):
        return array if isinstance(array, DeviceArray) else DeviceArray(np.array(array))

    def asnumpy(self, array):
        self.bytes_to_host += array.nbytes
        return array.inner.copy()

    def empty(self, shape, dtype=np.float64):
        """Poisoned, so that reading before writing shows."""
        return DeviceArray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else 99, dtype))

    def __getattr__(self, name):
        return _checked(getattr(np, name), getattr(cupy, name))
