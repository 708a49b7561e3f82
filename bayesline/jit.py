"""How kernels are compiled, and an exp and a log that vectorise (libm's do not)."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from bayesline.kernel_cache import FunctionCache


def kernel(*, reorder: bool = False) -> Callable[[Any], Any]:
    """Compile without the GIL and cache on disk. `reorder` lets sums be vectorised."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"} if reorder else {"contract"},
        # A call that is not inlined reaches one copy of a kernel when freshly compiled and
        # another when cached, and the two can differ in the last bit.
        "forceinline": True,
    }

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**options)(function)
        with contextlib.suppress(RuntimeError):  # nowhere to write: compile afresh in each process
            compiled._cache = FunctionCache(function, options)
        return compiled

    return decorate


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return cast


to_bits = _reinterpret(numba.float64, numba.int64)
from_bits = _reinterpret(numba.int64, numba.float64)

EXP_RANGE = 700.0
_LN2 = math.log(2)
_LN2_HIGH, _LN2_LOW = float(np.float32(_LN2)), -1.904654299957768e-09
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_TERMS = tuple(1 / math.factorial(k) for k in reversed(range(13)))
_LOG_TERMS = tuple(2 / k for k in range(19, 0, -2))


@kernel()
def vector_exp(x: float) -> float:
    """Return e^x to about 4e-16 for x up to 700, and 0 below −700."""
    clipped = x if x > -700.0 else -700.0
    rounded = clipped * (1 / _LN2) + _ROUNDER
    power = rounded - _ROUNDER
    rest = clipped - power * _LN2_HIGH - power * _LN2_LOW
    total = _EXP_TERMS[0]
    for term in _EXP_TERMS[1:]:
        total = total * rest + term
    return total * from_bits((to_bits(rounded) + 1023) << 52) if x > -700.0 else 0.0


@kernel()
def vector_exp_fraction(x: float) -> tuple[float, float]:
    """Return a numerator and a denominator of e^x, for x within ±`EXP_RANGE`.

    This Padé form is cheaper where a division follows anyway. Its error is 1e-15 + 1e-16 |x|.
    """
    rounded = x * (1 / _LN2) + (_ROUNDER + 1023)
    rest = x - (rounded - (_ROUNDER + 1023)) * _LN2
    square = rest * rest
    even = 1 + square * (1 / 9 + square * (1 / 1008))
    odd = 1 / 2 + square * (1 / 72 + square * (1 / 30240))
    return (even + rest * odd) * from_bits(to_bits(rounded) << 52), even - rest * odd


@kernel()
def vector_log(x: float) -> float:
    """Return ln x for a positive, normal x."""
    power = (to_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(to_bits(x) - (power << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    total = _LOG_TERMS[0]
    for term in _LOG_TERMS[1:]:
        total = total * (ratio * ratio) + term
    return (from_bits(power + _ROUNDER_BITS) - _ROUNDER) * _LN2 + total * ratio
