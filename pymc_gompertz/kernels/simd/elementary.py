"""Elementary functions of `Lanes`, good to a few units in the last place.

The C library's take one number at a time. These are registered as ``math.exp``, ``math.expm1``,
``math.log`` and ``math.log1p``. `exp` saturates outside (−708, 709) instead of reaching 0 or ∞.
"""

import math
from collections.abc import Callable
from typing import Any

from numba.extending import overload

from pymc_gompertz.kernels.simd.jit import INLINE_OPTIONS, inline, inner
from pymc_gompertz.kernels.simd.lanes import FLOATS, Lanes, reinterpret, where

LARGEST_EXPONENT = 700.0
_LN2 = math.log(2)
# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.1219444005469057e-4
# Adding this rounds to a whole number, and leaves that number plus 1023 in the lowest bits.
_ROUNDER = 2.0**52 + 1023
_ONE_BITS, _SQRT_HALF_BITS, _TWO_TO_52_BITS = 1023 << 52, 0x3FE6A09E667F3BCD, 1075 << 52
_E = tuple(1 / math.factorial(n) for n in range(14))
_MIDPOINTS = tuple((t * t, math.exp(-t * t)) for t in (0.25 + 0.5 * n for n in range(13)))


@inline
def minimum(x: Lanes, cap: Lanes) -> Lanes:
    """Return the smaller. NaN in `x` stays NaN."""
    return where(x > cap, cap, x)


@inline
def maximum(x: Lanes, floor: Lanes) -> Lanes:
    """Return the larger. NaN in `x` stays NaN."""
    return where(x < floor, floor, x)


@inline
def total(x: Lanes) -> float:
    """Return the sum of the lanes."""
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))


@inline
def largest(x: Lanes) -> float:
    """Return the largest lane, of lanes that hold no NaN."""
    even = maximum(maximum(x[0], x[4]), maximum(x[2], x[6]))
    return maximum(even, maximum(maximum(x[1], x[5]), maximum(x[3], x[7])))


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return 2^k and expm1(f), where x = k ln 2 + f and |f| ≤ ln 2 / 2."""
    x = minimum(maximum(x, -708.0), 709.0)
    rounded = x * (1 / _LN2) + _ROUNDER
    k = rounded - _ROUNDER
    f = x - k * _LN2_HIGH - k * _LN2_LOW
    # Taylor's series, in groups that the processor can work on side by side.
    f2 = f * f
    f4 = f2 * f2
    low = (_E[2] + _E[3] * f) + (_E[4] + _E[5] * f) * f2
    middle = (_E[6] + _E[7] * f) + (_E[8] + _E[9] * f) * f2
    high = (_E[10] + _E[11] * f) + (_E[12] + _E[13] * f) * f2
    return reinterpret(reinterpret(rounded) << 52), f + f2 * (low + f4 * (middle + f4 * high))


def _for_lanes(function: Callable[..., float]) -> Callable[[Any], Any]:
    def register(implementation: Any) -> Any:
        decorate = overload(function, jit_options=INLINE_OPTIONS, strict=False)
        decorate(lambda x: implementation if x == FLOATS else None)
        return implementation

    return register


@_for_lanes(math.exp)
def _exp(x: Lanes) -> Lanes:
    power, rest = _exp_parts(x)
    return power * rest + power


@_for_lanes(math.expm1)
def _expm1(x: Lanes) -> Lanes:
    power, rest = _exp_parts(x)
    return power * rest + (power - 1.0)


@_for_lanes(math.log)
def _log(x: Lanes) -> Lanes:
    # x = 2^k m with m in [√½, √2), and log m = 2 atanh s.
    bits = reinterpret(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    k = reinterpret((bits >> 52) | _TWO_TO_52_BITS) - _ROUNDER
    m = reinterpret((bits & (2**52 - 1)) + _SQRT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 / 3 + 2 / 5 * s2) + (2 / 7 + 2 / 9 * s2) * s4
    high = (2 / 11 + 2 / 13 * s2) + (2 / 15 + 2 / 17 * s2) * s4
    result = (k * _LN2 + 2.0 * s) + s * s2 * (low + s8 * (high + s8 * (2 / 19)))
    special = where(x == 0.0, -math.inf, where(x < 0.0, math.nan, x))
    return where((x > 0.0) & (x < math.inf), result, special)


@_for_lanes(math.log1p)
def _log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    lost = (x - (rounded - 1.0)) / rounded
    return math.log(rounded) + where(abs(lost) < 1.0, lost, 0.0)


@inner
def stirling_error(a: Lanes) -> Lanes:
    """Return log Γ(a + 1) − log(√(2π a) (a / e)^a), for any a > 0."""
    # The series is exact enough at a + 8, and Γ(a + 1) = a Γ(a) leads back.
    step = 1.0 / a
    product = 1.0 + step
    for i in range(2, 8):
        product *= 1.0 + i * step
    x = 1.0 / (a + 8.0)
    x2 = x * x
    tail = 1 / 1680 - x2 * (1 / 1188 - x2 * (691 / 360360))
    series = x * (1 / 12 - x2 * (1 / 360 - x2 * (1 / 1260 - x2 * tail)))
    return series + (a + 7.5) * math.log1p(8.0 * step) - 8.0 - math.log(product)


@inner
def normal_tail(u: Lanes) -> tuple[Lanes, Lanes]:
    """Return log P(U > u) for a standard normal, and the hazard: its density over that."""
    # Mills' ratio is an integral of exp(−t²) / (t² + x²). The midpoint rule, with the term for its
    # pole, gives all the digits (Matta and Reichel 1971).
    x = abs(u) * math.sqrt(0.5)
    series = 0.0 * x
    for t2, weight in _MIDPOINTS:
        series += weight / (t2 + x * x)
    near = minimum(x, 2 * math.pi)
    pole = 2.0 * math.exp(near * near) / (1.0 + math.exp(4 * math.pi * near))
    ratio = 0.5 * (x * series * (1 / math.pi) + where(x < 2 * math.pi, pole, 0.0))
    height = math.exp(-x * x)
    beyond = ratio * height
    log_tail = where(u > 0.0, math.log(ratio) - x * x, math.log1p(-beyond))
    return log_tail, where(u > 0.0, 1.0 / ratio, height / (1.0 - beyond)) * (2 * math.pi) ** -0.5
