"""The log-likelihood of one count, for plain numbers or `Lanes`.

The negative binomial has variance μ + k μ², with k = 1 / α; k = 0 is the Poisson. Values are
differences from a nearby mean, because y log μ − μ loses its digits at large counts::

    log p(y | μ) = loglik_at_anchor(y, k) + loglik_change(log(μ / n), y, n, k),   n = max(y, 1)
"""

import math

from pymc_gompertz.kernels.simd.elementary import maximum, minimum
from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, where

# At this k the negative binomial is the Poisson to the last digit.
_SMALLEST_K = 1e-40
_LARGEST_EXPONENT = 700.0


@inline
def poisson_change(d: Lanes, y: Lanes, mean: Lanes) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean) for the Poisson."""
    return y * d - mean * math.expm1(minimum(d, _LARGEST_EXPONENT))


@inner
def negative_binomial_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean) for the negative binomial."""
    alpha = 1.0 / maximum(k, _SMALLEST_K)
    # (y, mean, d) and (α, α, −d) play the same part. Expanding the smaller keeps the digits.
    mirrored = mean > alpha
    e = where(mirrored, -d, d)
    share = minimum(mean, alpha) / (mean + alpha)
    capped = minimum(e, _LARGEST_EXPONENT)
    log_ratio = math.log1p(share * math.expm1(capped)) + (e - capped)
    return where(mirrored, alpha, y) * e - (y + alpha) * log_ratio


@inline
def loglik_change(d: Lanes, y: Lanes, mean: Lanes, k: Lanes, overdispersed: bool) -> Lanes:
    """Return log p(y | mean × exp d) − log p(y | mean); `k` counts only if `overdispersed`."""
    if overdispersed:
        return negative_binomial_change(d, y, mean, k)
    return poisson_change(d, y, mean)


@inline
def score_and_curvature(y: Lanes, mean: Lanes, k: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first derivative of the log-likelihood in log mean, and minus the second."""
    damping = 1.0 / (1.0 + mean * k)
    return (y - mean) * damping, mean * damping * damping * (1.0 + y * k)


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
def loglik_at_anchor(y: float, k: Lanes) -> Lanes:
    """Return log p(y | mean = max(y, 1)), constants included, for either family."""
    alpha = 1.0 / maximum(k, _SMALLEST_K)
    if y == 0:
        return -alpha * math.log1p(1.0 / alpha)
    poisson = -0.5 * math.log(2 * math.pi * y) - stirling_error(y)
    return poisson - 0.5 * math.log1p(y * k) + stirling_error(y + alpha) - stirling_error(alpha)
