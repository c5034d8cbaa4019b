"""Random numbers, eight at a time.

A stream is eight of NumPy's SFC64 generators side by side, seeded from the caller's Generator.
Its whole state is one array, so it costs nothing to pass into a kernel, and copies and pickles.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import maximum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import WIDTH, Lanes, any_lane, load, reinterpret, store, where

# A logistic of this scale is close to N(0, 1), with heavier tails.
_LOGISTIC_SCALE = 0.6


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """Return a stream seeded from `rng`."""
    stream = np.ones((4, WIDTH), dtype=np.uint64)
    stream[:3] = rng.integers(2**64, size=(3, WIDTH), dtype=np.uint64)
    return stream


@inline
def uniform(stream: np.ndarray) -> Lanes:
    """Draw from the open interval (0, 1)."""
    a, b, c, counter = load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3)
    bits = a + b + counter
    store(stream, 0, b ^ (b >> 11))
    store(stream, 1, c + (c << 3))
    store(stream, 2, ((c << 24) | (c >> 40)) + bits)
    store(stream, 3, counter + 1)
    return reinterpret((bits >> 12) | (1023 << 52)) - (1 - 2.0**-53)


@inner
def normal_pair(stream: np.ndarray) -> tuple[Lanes, Lanes]:
    """Draw two independent standard normals, by the polar method (Marsaglia and Bray 1964)."""
    x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
    while True:
        # Two redraws between checks: they are cheaper than a mispredicted branch.
        for _ in range(2):
            outside = x * x + y * y >= 1.0
            x = where(outside, 2.0 * uniform(stream) - 1.0, x)
            y = where(outside, 2.0 * uniform(stream) - 1.0, y)
        radius2 = x * x + y * y
        if not any_lane(radius2 >= 1.0):
            factor = math.sqrt(-2.0 * math.log(radius2) / radius2)
            return x * factor, y * factor


@inline
def normal(stream: np.ndarray) -> Lanes:
    """Draw standard normals."""
    return normal_pair(stream)[0]


@inner
def gamma(stream: np.ndarray, shape: Lanes) -> Lanes:
    """Draw from Gamma(shape, 1), by the method of Marsaglia and Tsang (2000)."""
    small = shape < 1.0
    d = where(small, shape + 1.0, shape) - 1 / 3
    c = 1.0 / math.sqrt(9.0 * d)
    result, pending = d, d > 0.0
    while any_lane(pending):
        x = normal(stream)
        e = maximum(c * x, -1.0)
        # x²/2 + d (1 − v + log v) for v = (1 + e)³, in a form that holds at huge shapes.
        log_ratio = 3.0 * d * (math.log1p(e) - e * (1.0 - e * (0.5 - e * (1 / 3))))
        accepted = pending & (math.log(uniform(stream)) < log_ratio)
        result = where(accepted, d * (1.0 + e) * (1.0 + e) * (1.0 + e), result)
        pending = pending & ~accepted
    if not any_lane(small):
        return result
    return where(small, result * math.exp(math.log(uniform(stream)) / shape), result)


@inline
def log_gamma_range(shape: float, depth: float) -> tuple[float, float]:
    """Return how far log(Gamma(shape) / shape) reaches each way, but for a tail of exp(−depth)."""
    left = depth / shape + math.sqrt(2 * depth / shape)
    return left, math.log1p(left)


@inline
def logistic(stream: np.ndarray) -> Lanes:
    """Draw a safe proposal for a variable that is nearly standard normal."""
    u = uniform(stream)
    return _LOGISTIC_SCALE * math.log(u / (1.0 - u))


@inline
def logistic_logpdf(x: Lanes) -> Lanes:
    """Return the log density of `logistic`, up to a constant."""
    distance = abs(x) * (1 / _LOGISTIC_SCALE)
    return -distance - 2.0 * math.log(1.0 + math.exp(-distance))
