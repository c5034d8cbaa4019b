"""Paths as a differentiable function of standard normal ε, for NUTS to move parameters under.

It is the map of transport.py, written a second time because NUTS needs what that one gives up for
speed: a gradient, and steps that may all differ. A Kalman filter runs forward through the
pseudo-observations, and the path is then drawn backward with ε as its noise. `rows` has shape
(6, site, time), and begins with the steps of a `Process` whose level is 0.
"""

import math

import numpy as np

from pymc_gompertz.kernels.simd.jit import inline, inner, kernel

INTERCEPT, SLOPE, VARIANCE, PSEUDO, PRECISION, EPSILON = range(6)
# The filter's mean and variance before and after each time's pseudo-observation.
_PRIOR_MEAN, _PRIOR_VARIANCE, _MEAN, _VARIANCE = range(4)


@inner
def _filter(rows: np.ndarray, s: int, moments: np.ndarray) -> None:
    mean = variance = 0.0
    for t in range(rows.shape[2]):
        moments[_PRIOR_MEAN, t] = mean = rows[INTERCEPT, s, t] + rows[SLOPE, s, t] * mean
        variance = rows[VARIANCE, s, t] + rows[SLOPE, s, t] ** 2 * variance
        moments[_PRIOR_VARIANCE, t] = variance
        moments[_VARIANCE, t] = variance = variance / (1.0 + rows[PRECISION, s, t] * variance)
        mean += rows[PRECISION, s, t] * variance * (rows[PSEUDO, s, t] - mean)
        moments[_MEAN, t] = mean


@inline
def _given_next(
    rows: np.ndarray, s: int, t: int, moments: np.ndarray, z: np.ndarray
) -> tuple[float, float]:
    """Return the mean and sd of z_t, given z_{t+1}."""
    if t == rows.shape[2] - 1:
        return moments[_MEAN, t], math.sqrt(moments[_VARIANCE, t])
    ratio = moments[_VARIANCE, t] / moments[_PRIOR_VARIANCE, t + 1]
    pull = rows[SLOPE, s, t + 1] * ratio * (z[s, t + 1] - moments[_PRIOR_MEAN, t + 1])
    return moments[_MEAN, t] + pull, math.sqrt(ratio * rows[VARIANCE, s, t + 1])


@kernel
def whiten(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the ε that `colour` would turn into `z`."""
    epsilon, moments = np.empty(z.shape), np.empty((4, rows.shape[2]))
    for s in range(rows.shape[1]):
        _filter(rows, s, moments)
        for t in range(rows.shape[2]):
            mean, sd = _given_next(rows, s, t, moments, z)
            epsilon[s, t] = (z[s, t] - mean) / sd
    return epsilon


@kernel
def colour(rows: np.ndarray) -> np.ndarray:
    """Return z and the diagonal of its triangular Jacobian in ε, stacked."""
    result, moments = np.empty((2, rows.shape[1], rows.shape[2])), np.empty((4, rows.shape[2]))
    z = result[0]
    for s in range(rows.shape[1]):
        _filter(rows, s, moments)
        for t in range(rows.shape[2] - 1, -1, -1):
            mean, result[1, s, t] = _given_next(rows, s, t, moments, z)
            z[s, t] = mean + result[1, s, t] * rows[EPSILON, s, t]
    return result


@kernel
def colour_gradient(rows: np.ndarray, result: np.ndarray, by_result: np.ndarray) -> np.ndarray:
    """Take a gradient in `colour`'s result back to the rows, but for the precision and ε."""
    by_rows, n_times = np.zeros(rows.shape), rows.shape[2]
    moments, by_moments = np.empty((4, n_times)), np.empty((4, n_times))
    for s in range(rows.shape[1]):
        _filter(rows, s, moments)
        by_moments[_PRIOR_MEAN, 0] = by_moments[_PRIOR_VARIANCE, 0] = 0.0
        for t in range(n_times):  # the backward draw, in reverse
            by_moments[_MEAN, t] = by_z = by_result[0, s, t] - by_moments[_PRIOR_MEAN, t]
            by_sd = by_result[1, s, t] + by_z * rows[EPSILON, s, t]
            by_log_ratio = by_log_variance = 0.5 * by_sd * result[1, s, t]
            if t + 1 < n_times:
                ratio = moments[_VARIANCE, t] / moments[_PRIOR_VARIANCE, t + 1]
                surprise = result[0, s, t + 1] - moments[_PRIOR_MEAN, t + 1]
                by_rows[SLOPE, s, t + 1] = by_slope = by_z * ratio * surprise
                by_rows[VARIANCE, s, t + 1] = by_log_variance / rows[VARIANCE, s, t + 1]
                by_log_ratio += by_slope * rows[SLOPE, s, t + 1]
                by_moments[_PRIOR_MEAN, t + 1] = -by_z * ratio * rows[SLOPE, s, t + 1]
                by_moments[_PRIOR_VARIANCE, t + 1] = -by_log_ratio / moments[_PRIOR_VARIANCE, t + 1]
            by_moments[_VARIANCE, t] = by_log_ratio / moments[_VARIANCE, t]
        for t in range(n_times - 1, -1, -1):  # the filter, in reverse
            kept = moments[_VARIANCE, t] / moments[_PRIOR_VARIANCE, t]
            pull = by_moments[_MEAN, t] * rows[PRECISION, s, t]
            residual = rows[PSEUDO, s, t] - moments[_PRIOR_MEAN, t]
            by_mean = by_moments[_PRIOR_MEAN, t] + by_moments[_MEAN, t] * kept
            by_variance = (pull * residual + by_moments[_VARIANCE, t]) * kept * kept
            by_variance += by_moments[_PRIOR_VARIANCE, t]
            by_rows[PSEUDO, s, t] = pull * moments[_VARIANCE, t]
            by_rows[INTERCEPT, s, t] = by_mean
            by_rows[VARIANCE, s, t] += by_variance
            if t > 0:
                slope = rows[SLOPE, s, t]
                by_rows[SLOPE, s, t] += by_mean * moments[_MEAN, t - 1]
                by_rows[SLOPE, s, t] += 2.0 * by_variance * slope * moments[_VARIANCE, t - 1]
                by_moments[_MEAN, t - 1] += by_mean * slope
                by_moments[_VARIANCE, t - 1] += by_variance * slope * slope
    return by_rows
