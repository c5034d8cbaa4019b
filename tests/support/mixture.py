"""The five dynamics and their priors, written afresh as a simulator."""

import numpy as np
from scipy import special

import pymc_gompertz as pg
from tests.support.brute_force import log_pmf

NAMES = ["gompertz", "gompertz_trend", "gompertz_transient", "random_walk", "exponential"]
PRIORS = pg.DynamicsPriors(
    theta1_mean=2.0, theta1_sd=1.0, spread_scale=0.6, sigma_scale=0.3, trend_scale=0.08, coef_sd=0.3
)


def draw_prior(name, n, n_times, first, rng, priors=PRIORS):
    """Return log abundance (time, draw), the slope r and α. An open start is around `first`."""
    theta1, r = (
        rng.normal(priors.theta1_mean, priors.theta1_sd, n),
        1 + priors.b_lower * rng.random(n),
    )
    spread = np.abs(rng.normal(0, priors.spread_scale, n))
    sigma = spread * np.sqrt(1 - r**2)
    trend = priors.trend_scale * rng.standard_t(3, n) * (name in ("gompertz_trend", "exponential"))
    z = np.empty((n_times, n))
    z[0] = rng.normal(theta1, spread) if name in NAMES[:2] else rng.normal(first, 3, n)
    if name in NAMES[3:]:
        r, sigma = np.ones(n), np.abs(rng.normal(0, priors.sigma_scale, n))
    for t in range(1, n_times):
        z[t] = theta1 + r * (z[t - 1] - theta1) + sigma * rng.standard_normal(n)
    time = np.arange(n_times) - (n_times - 1) / 2 * (name == "gompertz_trend")
    return z + trend * time[:, None], r, rng.normal(0, priors.extra_cv_sd, n) ** -2.0


def brute_evidence(name, data, overdispersed, n, rng, priors=PRIORS):
    """Return log p(later counts | first count) and its error, with a covariate on the level."""
    y, first = data.counts, data.observed.argmax()
    start = np.log((y[first] + 0.5) / data.effort[first])
    z, _, alpha = draw_prior(name, n, len(y), start, rng, priors)
    for x in data.covariates.T:
        z += np.outer((x - x.mean()) / x.std(), rng.normal(0, priors.coef_sd, n))
    alpha = np.minimum(alpha, 1e7) if overdispersed else None
    terms = [
        log_pmf(*pair, alpha) for pair in zip(y, z + np.log(data.effort)[:, None], strict=True)
    ]
    both = np.array([np.sum(terms, axis=0), terms[first]])
    logs = special.logsumexp(both, axis=1)
    return logs[0] - logs[1], np.sqrt(np.exp(2 * (both - logs[:, None])).sum())


def draw_series(name, n_times, first_count, rng):
    """Draw Poisson counts from the prior, given the first of them."""
    z = draw_prior(name, 3000, n_times, np.log(first_count + 0.5), rng)[0]
    chosen = rng.choice(z.shape[1], p=special.softmax(log_pmf(first_count, z[0])))
    return np.array([first_count, *rng.poisson(np.exp(np.minimum(z[1:, chosen], 25)))])
