"""A measurement whose log is normal, of variance k.

It comes in units of itself, so y is 1; or y is 0 for one that was below a limit, in units of that.
A mean of 0 marks a gap.
"""

import math

from pymc_gompertz.kernels.simd.elementary import maximum, normal_tail
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, any_lane, where

COUNTED = False
# Stands for no error at all. A log mean still has a million values within its sd.
_SMALLEST_K = 1e-18


@inline
def loglik_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean)."""
    if any_lane(abs(y * mean - 1.0) > 0.0):
        return _any_change(d, y, mean, maximum(k, _SMALLEST_K))
    return -0.5 * d * d / maximum(k, _SMALLEST_K)


@inner
def _any_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    x = math.log(mean)
    change = -d * (x + 0.5 * d) / k
    if any_lane((y == 0.0) & (mean > 0.0)):
        sd = math.sqrt(k)
        change = where(y > 0.0, change, normal_tail((x + d) / sd)[0] - normal_tail(x / sd)[0])
    return where(mean > 0.0, change, 0.0)


@inner
def loglik_at_anchor(y: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean = 1): the density of its log, or the chance of lying below."""
    return where(y > 0.0, -0.5 * math.log(2 * math.pi * maximum(k, _SMALLEST_K)), math.log(0.5))


@inner
def score_and_curvature(y: Lanes, mean: Lanes, k: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first derivative of the log-likelihood in log mean, and minus the second."""
    sd = math.sqrt(maximum(k, _SMALLEST_K))
    u = math.log(mean) / sd
    fall, bend = u, where(mean > 0.0, 1.0, 0.0)
    if any_lane((y == 0.0) & (mean > 0.0)):
        hazard = normal_tail(u)[1]
        fall = where(y > 0.0, u, hazard)
        bend = where((y > 0.0) | (u > 1e4), 1.0, hazard * (hazard - u))
    return where(mean > 0.0, -fall / sd, 0.0), where(mean > 0.0, bend / (sd * sd), 0.0)


@inner
def dispersion_score(y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """See `poisson.dispersion_score`. But for its scale, the density is one of log mean / √k."""
    return (
        -0.5 * (math.log(mean) * score_and_curvature(y, mean, k)[0] + y) / maximum(k, _SMALLEST_K)
    )


@inline
def cliff(y: float, log_mean: float, k: float) -> tuple[float, float, float]:
    """Return the precision of the sharpest bend, and the log means at the ends of a zero's."""
    k = maximum(k, _SMALLEST_K)
    reach = 8.0 * math.sqrt(k)
    return where(y == 0.0, 1.0 / k, 0.0), -reach, maximum(log_mean, 0.0) + reach


@inline
def threshold_range(y: float, k: float, depth: float) -> tuple[float, float, float]:
    """See `poisson.threshold_range`."""
    k = maximum(k, _SMALLEST_K)
    return math.sqrt(2 * depth * k), math.sqrt(2 * depth * k), 1.0 / k
