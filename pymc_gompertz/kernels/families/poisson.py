"""The Poisson, which has no dispersion."""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import LARGEST_EXPONENT, maximum, minimum, stirling_error
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, where


@inline
def loglik_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean)."""
    return y * d - mean * math.expm1(minimum(d, LARGEST_EXPONENT))


@inline
def loglik_at_anchor(y: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean = max(y, 1)), constants included, in as many lanes as k has."""
    n = maximum(y, 1.0)
    return 0.0 * k - where(y > 0.0, 0.5 * math.log(2 * math.pi * n) + stirling_error(n), 1.0)


@inline
def score_and_curvature(y: Lanes, mean: Lanes, k: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first derivative of the log-likelihood in log mean, and minus the second."""
    return y - mean, mean


@inline
def noise_range(k: float, depth: float) -> tuple[float, float]:
    """Return how far below and above log mean the log of `draw_rate` lies, but for exp(−depth)."""
    return 0.0, 0.0


@inline
def draw_rate(y: Lanes, mean: Lanes, k: Lanes, stream: np.ndarray) -> Lanes:
    """Draw, given the count, a rate at which it is Poisson."""
    return mean
