"""The negative binomial, of variance μ + k μ²: a Poisson whose rate has gamma noise."""

import math

from pymc_gompertz.kernels.families import poisson
from pymc_gompertz.kernels.simd.elementary import LARGEST_EXPONENT, maximum, minimum, stirling_error
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.simd.random import log_gamma_range

COUNTED = True
# At this k it is the Poisson to the last digit.
_SMALLEST_K = 1e-40


@inner
def loglik_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean)."""
    alpha = 1.0 / maximum(k, _SMALLEST_K)
    # (y, mean, d) and (α, α, −d) play the same part. Expanding the smaller keeps the digits.
    mirrored = mean > alpha
    e = where(mirrored, -d, d)
    share = minimum(mean, alpha) / (mean + alpha)
    capped = minimum(e, LARGEST_EXPONENT)
    log_ratio = math.log1p(share * math.expm1(capped)) + (e - capped)
    return where(mirrored, alpha, y) * e - (y + alpha) * log_ratio


@inner
def loglik_at_anchor(y: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean = max(y, 1)), constants included."""
    alpha = 1.0 / maximum(k, _SMALLEST_K)
    first = math.log1p(maximum(y, 1.0) / alpha)
    gaps = stirling_error(y + alpha) - stirling_error(alpha)
    return where(y > 0.0, poisson.loglik_at_anchor(y, k) - 0.5 * first + gaps, -alpha * first)


@inline
def score_and_curvature(y: Lanes, mean: Lanes, k: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first derivative of the log-likelihood in log mean, and minus the second."""
    damping = 1.0 / (1.0 + mean * k)
    return (y - mean) * damping, mean * damping * damping * (1.0 + y * k)


@inline
def _digamma_excess(a: Lanes, inverse: Lanes) -> Lanes:
    """Return exp ψ(a + 1) / a − 1, given 1 / a. A continued fraction, cut short, gives it."""
    x = a + 0.5
    return (0.5 + (x * x + 0.3) / (x * (24.0 * x * x + 10.9))) * inverse


@inline
def dispersion_score(y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """See `poisson.dispersion_score`. Its two digammas and its logarithm share one logarithm."""
    k = maximum(k, _SMALLEST_K)
    alpha = 1.0 / k
    inverse, surplus = 1.0 / (y + alpha), (y - mean) / (alpha + mean)
    upper, lower = _digamma_excess(y + alpha, inverse), _digamma_excess(alpha, k)
    change = maximum((surplus * (1.0 + upper) + (upper - lower)) / (1.0 + lower), 1e-15 - 1.0)
    return alpha * (alpha * (surplus - math.log1p(change)) - y * inverse)


@inline
def cliff(y: float, log_mean: float, k: float) -> tuple[float, float, float]:
    """See `poisson.cliff`. The bend stretches to where the mean is 1 / k."""
    precision, start, end = poisson.cliff(y, log_mean, k)
    log_shape = -math.log(maximum(k, _SMALLEST_K))
    return precision, start + minimum(log_shape, 0.0), end + maximum(log_shape, 0.0)


@inline
def threshold_range(y: float, k: float, depth: float) -> tuple[float, float, float]:
    """See `poisson.threshold_range`. G is that less the log of the gamma noise."""
    below, above, precision = poisson.threshold_range(y, k, depth)
    noise_below, noise_above = log_gamma_range(1.0 / maximum(k, _SMALLEST_K), depth)
    return below + noise_above, above + noise_below, precision
