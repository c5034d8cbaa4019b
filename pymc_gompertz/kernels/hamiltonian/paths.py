"""Paths as a differentiable function of standard normal ε, for NUTS to move parameters under.

A Kalman filter runs forward through the pseudo-observations, and the path is drawn backward with ε
as its noise: forward filtering, backward sampling (Carter and Kohn 1994; Frühwirth-Schnatter 1994).
To run HMC on that noise is the transport map of Osmundsen, Kleppe and Liesenfeld (2021). It is a
change of variables, with its Jacobian, so it is exact for any pseudo-observations.

The Gibbs chain has the same map in joint/transport.py, without the gradient that NUTS needs.

A start is a step of slope 0, so series lie end to end in one strip, or in eight side by side.
`steps` is (row, time) or (row, time, 8), and ends with one more step, of slope 0 and variance 1.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.jit import inline, inner
from pymc_gompertz.kernels.simd.lanes import Lanes, load, store

# Rows that the caller fills, and w.
INTERCEPT, SLOPE, VARIANCE, PSEUDO, PRECISION, EPSILON, W = range(7)
# The gradient in each.
BY_INTERCEPT, BY_SLOPE, BY_VARIANCE, BY_PSEUDO, BY_PRECISION, BY_EPSILON, BY_W = range(7, 14)
# The filter before and after a pseudo-observation, and the ratio of those variances.
_PRIOR_MEAN, _PRIOR_PRECISION, _MEAN, _FILTERED, _KEPT = range(14, 19)
SD, N_ROWS = 19, 20  # of w, given the next


@inline
def _zero(steps: np.ndarray) -> Lanes:
    return load(steps, (SLOPE, steps.shape[1] - 1))


@inner
def filter_paths(steps: np.ndarray) -> Lanes:
    """Run the filter, and return the log of the pseudo-observations' marginal likelihood.

    Each counts as exp(−precision (w − pseudo)² / 2).
    """
    mean = filtered = result = _zero(steps)
    product = result + 1.0
    for t in range(steps.shape[1]):
        slope, precision = load(steps, (SLOPE, t)), load(steps, (PRECISION, t))
        prior_mean = load(steps, (INTERCEPT, t)) + slope * mean
        prior_variance = load(steps, (VARIANCE, t)) + slope * slope * filtered
        kept = 1.0 / (1.0 + precision * prior_variance)
        filtered, surprise = prior_variance * kept, load(steps, (PSEUDO, t)) - prior_mean
        mean = prior_mean + precision * filtered * surprise
        store(steps, (_PRIOR_MEAN, t), prior_mean)
        store(steps, (_PRIOR_PRECISION, t), 1.0 / prior_variance)
        store(steps, (_MEAN, t), mean)
        store(steps, (_FILTERED, t), filtered)
        store(steps, (_KEPT, t), kept)
        result -= precision * kept * surprise * surprise
        product *= kept
        if t % 8 == 7:  # before the product can underflow
            result, product = result + math.log(product), _zero(steps) + 1.0
    return 0.5 * (result + math.log(product))


@inline
def _ratio(steps: np.ndarray, t: int) -> Lanes:
    return load(steps, (_FILTERED, t)) * load(steps, (_PRIOR_PRECISION, t + 1))


@inline
def _given_next(steps: np.ndarray, t: int, later: Lanes) -> tuple[Lanes, Lanes]:
    """Return the mean and the sd of w, given the next."""
    pull = load(steps, (SLOPE, t + 1)) * _ratio(steps, t)
    mean = (load(steps, (_MEAN, t)) - pull * load(steps, (_PRIOR_MEAN, t + 1))) + pull * later
    return mean, math.sqrt(_ratio(steps, t) * load(steps, (VARIANCE, t + 1)))


@inner
def whiten(steps: np.ndarray) -> None:
    """Set the ε that `colour` would turn into the present w."""
    for t in range(steps.shape[1] - 1):
        mean, sd = _given_next(steps, t, load(steps, (W, t + 1)))
        store(steps, (EPSILON, t), (load(steps, (W, t)) - mean) / sd)


@inner
def colour(steps: np.ndarray) -> Lanes:
    """Set w, and return minus the log of the pseudo-observations' likelihood there.

    With the result of `filter_paths`, that is the log density of w and the Jacobian, less ε's.
    """
    squares = w = _zero(steps)
    for t in range(steps.shape[1] - 2, -1, -1):
        mean, sd = _given_next(steps, t, w)
        w = mean + sd * load(steps, (EPSILON, t))
        miss = w - load(steps, (PSEUDO, t))
        store(steps, (W, t), w)
        store(steps, (SD, t), sd)
        store(steps, (BY_W, t), load(steps, (PRECISION, t)) * miss)
        squares += load(steps, (BY_W, t)) * miss
    return 0.5 * squares


@inner
def differentiate(steps: np.ndarray) -> None:
    """Find the gradient of the two results above, and of what the caller has added to BY_W."""
    by_w = by_prior_mean = by_prior_variance = _zero(steps)
    for t in range(steps.shape[1] - 1):  # the backward draw, in reverse
        by_w += load(steps, (BY_W, t))
        store(steps, (BY_W, t), by_w)
        store(steps, (BY_EPSILON, t), by_w * load(steps, (SD, t)))
        by_w *= _ratio(steps, t) * load(steps, (SLOPE, t + 1))
    for t in range(steps.shape[1] - 2, -1, -1):
        # The draw of this w takes part in the next step's gradient.
        slope, filtered = load(steps, (SLOPE, t + 1)), load(steps, (_FILTERED, t))
        by_gain = load(steps, (BY_W, t)) * _ratio(steps, t)
        by_log_sd2 = 0.5 * load(steps, (BY_EPSILON, t)) * load(steps, (EPSILON, t))
        by_slope = by_gain * (load(steps, (W, t + 1)) - load(steps, (_PRIOR_MEAN, t + 1)))
        by_log_ratio = by_log_sd2 + by_slope * slope
        by_prior_mean -= by_gain * slope
        by_prior_variance -= by_log_ratio * load(steps, (_PRIOR_PRECISION, t + 1))
        by_slope += by_prior_mean * load(steps, (_MEAN, t))
        by_variance = by_prior_variance + by_log_sd2 / load(steps, (VARIANCE, t + 1))
        store(steps, (BY_INTERCEPT, t + 1), by_prior_mean)
        store(steps, (BY_SLOPE, t + 1), by_slope + 2.0 * by_prior_variance * slope * filtered)
        store(steps, (BY_VARIANCE, t + 1), by_variance)

        # The filter, in reverse.
        kept, precision = load(steps, (_KEPT, t)), load(steps, (PRECISION, t))
        by_mean = load(steps, (BY_W, t)) + by_prior_mean * slope
        by_filtered = by_prior_variance * (slope * slope)
        miss = kept * (load(steps, (PSEUDO, t)) - load(steps, (_PRIOR_MEAN, t)))
        pull, left = precision * miss, load(steps, (W, t)) - load(steps, (PSEUDO, t))
        change = by_mean * miss - by_filtered * filtered - by_log_ratio - 0.5
        store(steps, (BY_PSEUDO, t), precision * (by_mean * filtered - miss - left))
        store(steps, (BY_PRECISION, t), filtered * change + 0.5 * (left * left - miss * miss))
        own = by_log_ratio * load(steps, (_PRIOR_PRECISION, t)) - 0.5 * precision + by_mean * pull
        by_prior_mean = by_mean * kept + pull
        by_prior_variance = (0.5 * pull * pull + kept * own) + by_filtered * (kept * kept)
    store(steps, (BY_INTERCEPT, 0), by_prior_mean)
    store(steps, (BY_VARIANCE, 0), by_prior_variance)
