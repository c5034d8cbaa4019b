"""Moment estimates of θ1, θ2 and r.

With N = y / e for effort e, and m = E N::

    m = exp(θ1 + θ2 / 2)
    Var N = m / e + m² (exp θ2 − 1)
    Cov(N_t, N_{t+1}) = m² (exp(r θ2) − 1)
"""

import numpy as np


def _mean(values: np.ndarray, lost: int = 0) -> np.ndarray:
    return np.nansum(values, axis=-1) / (np.sum(~np.isnan(values), axis=-1) - lost)


def moment_estimates(counts: np.ndarray, effort: np.ndarray) -> tuple[np.ndarray, ...]:
    """Solve the moment equations along the last axis, skipping NaN counts.

    θ2 can come out negative, |r| above 1, and either as NaN.
    """
    with np.errstate(all="ignore"):
        density = counts / effort
        mean = _mean(density)
        relative = density / mean[..., None] - 1
        theta2 = np.log1p(_mean(relative**2, lost=1) - _mean(density / effort) / mean**2)
        r = np.log1p(_mean(relative[..., 1:] * relative[..., :-1])) / theta2
        return np.log(mean) - theta2 / 2, theta2, r


def moment_start(counts: np.ndarray, effort: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the moment estimates, moved inside the parameter space where they left it."""
    _, theta2, r = moment_estimates(counts, effort)
    exposure = np.sum(np.where(np.isnan(counts), 0.0, effort), axis=-1)
    count = np.nansum(counts, axis=-1) + 0.5
    # Smaller than this, θ2 is lost in the counts' own noise.
    floor = np.minimum(0.1 * np.maximum(np.sum(~np.isnan(counts), axis=-1), 1) / count, 0.3)
    r = np.where(theta2 > 0, np.clip(np.nan_to_num(r), -0.9, 0.9), 0.0)
    theta2 = np.fmax(np.minimum(theta2, 10.0), floor)
    return np.log(count / np.where(exposure > 0, exposure, 1.0)) - theta2 / 2, theta2, r


def log_moments(logs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the same from (site, time) logs of measurements, taken to have no error."""
    with np.errstate(all="ignore"):
        theta1 = np.nan_to_num(_mean(logs))
        left = logs - theta1[:, None]
        theta2 = np.nan_to_num(_mean(left**2))
        r = np.nan_to_num(_mean(left[:, 1:] * left[:, :-1]) / theta2)
    return theta1, np.maximum(theta2, 0.1 * theta2.mean() + 1e-16), np.clip(r, -0.9, 0.9)
