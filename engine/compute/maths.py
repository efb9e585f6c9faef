"""Elementary functions for kernels.

Numba calls the C library for exp and log, one value at a time. On the CPU these polynomials, good
to the last digit or two, vectorise instead. A GPU and plain Python use their own `math`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from engine.compute.kernel import shared

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# Acklam's rational approximation of the normal quantile; its relative error is 1.2e-9.
_CENTRE_TOP = (
    -39.69683028665376, 220.9460984245205, -275.9285104469687,
    138.3577518672690, -30.66479806614716, 2.506628277459239,
)  # fmt: skip
_CENTRE_BOTTOM = (
    -54.47609879822406, 161.5858368580409, -155.6989798598866,
    66.80131188771972, -13.28068155288572, 1.0,
)  # fmt: skip
_TAIL_TOP = (
    -7.784894002430293e-3, -0.3223964580411365, -2.400758277161838,
    -2.549732539343734, 4.374664141464968, 2.938163982698783,
)  # fmt: skip
_TAIL_BOTTOM = (
    7.784695709041462e-3, 0.3224671290700398, 2.445134137142996, 3.754408661907416, 1.0,
)  # fmt: skip


def exp(x: float) -> float:
    return math.exp(x)


def log(x: float) -> float:
    """Of a positive, normal number."""
    return math.log(x)


@shared
def wide(x: float) -> float:
    """In double precision. Targets disagree on what `float` or a literal does to a single."""
    return np.float64(x)


@shared
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """The highest power comes first."""
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@shared
def normal_quantile(u: float) -> float:
    # Both branches are computed and one is picked, which keeps the caller's loop vectorised.
    centred = u - 0.5
    square = centred * centred
    root = math.sqrt(-2.0 * log(min(u, 1.0 - u)))
    centre_top = centred * polynomial(_CENTRE_TOP, square)
    centre_bottom = polynomial(_CENTRE_BOTTOM, square)
    tail_top = polynomial(_TAIL_TOP, root) * (1.0 if centred < 0.0 else -1.0)
    tail_bottom = polynomial(_TAIL_BOTTOM, root)
    central = abs(centred) <= 0.47575
    return (centre_top if central else tail_top) / (centre_bottom if central else tail_bottom)


def _bit_cast(source: Any, target: Any) -> Any:
    def typed(_context: Any, _value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typed)


_from_bits = _bit_cast(types.int64, types.float64)
_to_bits = _bit_cast(types.float64, types.int64)


def _vector_exp(x: float) -> float:
    x = min(max(x, -708.0), 709.0)
    power = np.floor(x * 1.4426950408889634 + 0.5)
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    result: float = polynomial(_EXP_SERIES, rest) * _from_bits((np.int64(power) + 1023) << 52)
    return result


def _vector_log(x: float) -> float:
    bits = _to_bits(x)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * polynomial(_ATANH_SERIES, ratio * ratio)
    result: float = power * _LN2_HIGH + (series + power * _LN2_LOW)
    return result


def _by_target(function: Callable[[float], float], on_cpu: Callable[[float], float]) -> None:
    def for_cpu(x: float) -> Callable[[float], float]:
        return on_cpu

    def for_gpu(x: float) -> Callable[[float], float]:
        return function

    options = {"forceinline": True, "fastmath": {"contract"}, "error_model": "numpy"}
    overload(function, target="cpu", jit_options=options, strict=False)(for_cpu)
    overload(function, target="cuda", strict=False)(for_gpu)


_by_target(exp, _vector_exp)
_by_target(log, _vector_log)
