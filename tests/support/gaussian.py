"""The lognormal family by dense algebra, sharing no code with the package."""

import numpy as np
from scipy import integrate, special, stats


def draw_parameters(dynamics, rng, size, *, theta1, spread, b_lower, sigma):
    """Draw a dynamics' parameters from their priors. `theta1` is a mean and an sd."""
    p = {"dynamics": dynamics}
    if dynamics.startswith("gompertz"):
        p |= {"theta1": rng.normal(*theta1, size), "theta2": rng.normal(0, spread, size) ** 2}
        p["b"] = rng.uniform(b_lower, 0, size)
    else:
        p["sigma2"] = rng.normal(0, sigma, size) ** 2
    if dynamics in ("gompertz_trend", "exponential"):
        p["trend"] = 0.05 * rng.standard_t(3, size)
    return p


def moments(p, n, start=(0.0, 3.0)):
    """The mean and the covariance of log abundance. Parameters may have leading axes."""
    p = {k: np.asarray(x)[..., None, None] if k != "dynamics" else x for k, x in p.items()}
    t = np.arange(n)
    lags, earlier = np.abs(np.subtract.outer(t, t)), np.minimum.outer(t, t)
    if "sigma2" in p:
        mean, covariance = start[0] + p.get("trend", 0) * t, start[1] ** 2 + p["sigma2"] * earlier
    elif p.get("dynamics") == "gompertz_transient":
        r = 1 + p["b"]
        variance = p["theta2"] + (start[1] ** 2 - p["theta2"]) * r ** (2 * earlier)
        mean, covariance = p["theta1"] + (start[0] - p["theta1"]) * r**t, variance * r**lags
    else:
        mean = p["theta1"] + p.get("trend", 0) * (t - t.mean())
        covariance = p["theta2"] * (1 + p["b"]) ** lags
    return (mean + 0 * covariance)[..., 0, :], covariance


def of_logs(y, p, se=0.0, limit=None):
    """The mean and the covariance of the log values, under a start at the first of them."""
    first = y[~np.isnan(y)][0] or limit or np.min(y[y > 0]) / 2
    mean, covariance = moments(p, len(y), (np.log(first), 3.0))
    noise = np.asarray(p["obs_sd"])[..., None] ** 2 + se**2 + np.zeros(len(y))
    return mean, covariance + noise[..., None] * np.eye(len(y))


def given(mean, covariance, known, values):
    """The log density of some values, and the law of all of them given those."""
    inner, across = covariance[..., known, :][..., known], covariance[..., known]
    left = values - mean[..., known]
    solved = np.linalg.solve(inner, left[..., None])
    density = -0.5 * ((left * solved[..., 0]).sum(-1) + np.linalg.slogdet(2 * np.pi * inner)[1])
    rest = covariance - across @ np.linalg.solve(inner, across.mT)
    return density, mean + (across @ solved)[..., 0], rest


def loglik(y, p, se=0.0, limit=None):
    """With up to one zero, for many parameters at once; with two, for one set."""
    limit = limit or np.min(y[y > 0]) / 2
    density, mean, covariance = given(*of_logs(y, p, se, limit), y > 0, np.log(y[y > 0]))
    zeros = np.flatnonzero(y == 0)
    sd = np.sqrt(covariance[..., zeros, zeros])
    u = (np.log(limit) - mean[..., zeros]) / sd
    if len(zeros) < 2:
        return density + special.log_ndtr(u).sum(-1)
    rho = covariance[zeros[0], zeros[1]] / sd.prod()

    def log_part(x):
        return stats.norm.logpdf(x) + special.log_ndtr((u[1] - rho * x) / np.sqrt(1 - rho**2))

    x = u[0] - np.geomspace(1e-9, abs(u[0]) + abs(u[1]) + 12, 20_001)[::-1]
    top = log_part(x).max()
    return density + top + np.log(integrate.simpson(np.exp(log_part(x) - top), x=x))
