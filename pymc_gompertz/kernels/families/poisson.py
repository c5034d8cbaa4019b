"""The Poisson, which has no dispersion."""

import math

from pymc_gompertz.kernels.simd.elementary import LARGEST_EXPONENT, maximum, minimum, stirling_error
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, where
from pymc_gompertz.kernels.simd.random import log_gamma_range

# Whether its values are counts.
COUNTED = True
# To a grid, the cliff exp(−e^z) is as sharp as a normal density of this precision.
CLIFF = 5.0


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
def dispersion_score(y: Lanes, mean: Lanes, k: Lanes) -> Lanes:
    """Return the derivative of the log-likelihood in k. It steers moves, so may be rough."""
    return 0.0 * k


@inline
def cliff(y: float, log_mean: float, k: float) -> tuple[float, float, float]:
    """Return the precision of the sharpest bend, and the log means at the ends of a zero's."""
    return CLIFF, -2.0, 3.0


@inline
def threshold_range(y: float, k: float, depth: float) -> tuple[float, float, float]:
    """Return the reach below and above log y, and the precision, of a variable G.

    A new value is less than y exactly when the log mean is less than G, whose density is
    y p(y | log mean = G). The reach leaves out tails of exp(−depth).
    """
    below, above = log_gamma_range(y, depth)
    return below, above, 1.0 / (1.0 / y + k) + CLIFF
