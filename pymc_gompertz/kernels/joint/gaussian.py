"""A path given Gaussian pseudo-observations: its factor, and its map to and from standard noise.

With w = x − mean path − θ1, the path's precision is Ω / σ², where Ω is tridiagonal with pivots p.
Factoring it and drawing backward is the simulation smoother in its precision form (Rue 2001;
McCausland, Miller and Pelletier 2011). The lanes may hold eight settings of one site, or eight
sites.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.elementary import maximum
from pymc_gompertz.kernels.simd.jit import inline
from pymc_gompertz.kernels.simd.lanes import Lanes, load, splat, store, where
from pymc_gompertz.kernels.state.autoregression import Autoregression, start_offset
from pymc_gompertz.kernels.state.visits import Proposed, approximate_cell
from pymc_gompertz.kernels.state.workspace import SCRATCH_ROWS

# Rows of the scratch array. Callers fill MEAN and, for one site, ONWARD: σ² over the variance of
# the step out of a time, or 0 at the last. NOISE and EPSILON are theirs to use.
MEAN, ONWARD, NOISE, EPSILON, INVERSE, ROOT, GAIN, DATA, ONES = range(SCRATCH_ROWS)
# The rows of `cells` that `factor` reads, where it is an array of lanes.
PSEUDO, PRECISION = range(2)


@inline
def factor(
    made: Proposed,
    cells: np.ndarray,
    process: Autoregression,
    cv2: Lanes,
    ignore_zeros: bool,
    work: np.ndarray,
) -> tuple[Lanes, Lanes, Lanes]:
    """Factor Ω. Return −½ log det Ω, and the pseudo-observations' precision and score for θ1.

    The first also has the log of σ over each step's sd. Eight sites can have no shocks.
    """
    last = len(cells) - 1
    r, sigma2, start_variance, stationary = process
    predicted = sigma2 / start_variance  # σ² × the precision of w_t given earlier times
    # A start that is not stationary observes θ1 + w_0, just as a pseudo-observation does.
    ones = where(stationary, 0.0, 1.0 / start_variance)
    into = where(stationary, 1.0 + r, 0.0)  # the weight of the step into time t
    data = prior_ones = precision = score = log_det = splat(0.0)
    gain = product = splat(1.0)
    for t in range(last + 1):
        mean = load(work, (t, MEAN))
        if cells.ndim == 1:
            pull, weight = approximate_cell(made, cells[t], mean, cv2, ignore_zeros)
            onward = load(work, (t, ONWARD))
        else:
            onward = splat(t < last)
            weight = load(cells, (t, PRECISION))
            pull = weight * (load(cells, (t, PSEUDO)) - mean)
        filtered = predicted + sigma2 * weight
        inverse = 1.0 / (filtered + onward * (r * r))
        predicted = onward * filtered * inverse
        # Forward substitution on Λ (pseudo − mean), on Λ 1 and on the prior's precision times 1.
        data = gain * data + pull
        ones = gain * ones + weight
        prior_ones = gain * prior_ones + (1.0 - r) * (into - r * onward)
        gain, into = r * onward * inverse, onward
        precision += prior_ones * inverse * ones
        score += prior_ones * inverse * data
        root = math.sqrt(inverse)
        store(work, (t, INVERSE), inverse)
        store(work, (t, ROOT), root)
        store(work, (t, GAIN), gain)
        store(work, (t, DATA), data)
        store(work, (t, ONES), ones)
        product *= where(t < last, onward, 1.0) * inverse
        if t % 8 == 7 or t == last:  # before the product can underflow
            log_det += 0.5 * math.log(product)
            product = splat(1.0)
    return log_det, maximum(precision, 0.0), score


@inline
def raw_theta1(mean: Lanes, sd: Lanes, precision: Lanes, score: Lanes) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of raw, where θ1 = its prior `mean` + its prior `sd` × raw."""
    variance = 1.0 / (1.0 + sd * sd * precision)
    return sd * (score - precision * mean) * variance, variance


@inline
def step_back(
    work: np.ndarray, t: int, process: Autoregression, theta1: Lanes, following: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the mean of w_t given the `following` w, and its sd over σ. After the last, w is 0."""
    inverse = load(work, (t, INVERSE))
    pull = process.variance * (load(work, (t, DATA)) - theta1 * load(work, (t, ONES)))
    return pull * inverse + load(work, (t, GAIN)) * following, load(work, (t, ROOT))


@inline
def log_prior_and_scale(
    process: Autoregression,
    theta1: Lanes,
    raw: Lanes,
    variance: Lanes,
    first: Lanes,
    squares: Lanes,
) -> Lanes:
    """Return the log prior of θ1 and the path, with their Jacobian but for the determinant of Ω.

    `variance` is that of `raw_theta1`, `first` is w_0, and `squares` sums the squared innovations,
    each times the weight of its step.
    """
    start = first + start_offset(process, theta1)
    scale = math.log(variance * process.variance / process.start_variance)
    misfit = raw * raw + squares / process.variance + start * start / process.start_variance
    return 0.5 * (scale - misfit)
