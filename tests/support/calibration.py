"""Simulated surveys for measuring forecast coverage and how often the checks flag."""

import numpy as np

import pymc_gompertz as pg
from tests.support.fits import quick_fit

PROPER_PRIORS = pg.Priors(phi1=4, phi2=1, eta1=2.5, eta2=1)


def forecast_covers(seed, n_times, horizon):
    """Whether each 90% interval holds the abundance, for a truth drawn from the prior."""
    rng = np.random.default_rng([1, seed])
    theta2, r = 1 / rng.gamma(4), rng.uniform(-1, 1)
    t = np.arange(n_times + horizon)
    # θ1 is integrated out, and nothing here shares code with the package.
    z = rng.multivariate_normal(np.full(len(t), 2.5), theta2 * (1 + r ** np.abs(t - t[:, None])))
    counts = rng.poisson(np.exp(z[:n_times]))
    if not counts.any():  # choosing by the counts alone leaves the coverage exact
        return forecast_covers(seed + 10**6, n_times, horizon)
    idata = quick_fit(counts, priors=PROPER_PRIORS, chains=1, draws=400, random_seed=rng)
    abundance = pg.forecast(idata, horizon, random_seed=rng)["abundance"].values[0]
    low, high = np.quantile(abundance, [0.05, 0.95], axis=0, method="weibull")
    return (low < np.exp(z[n_times:])) & (np.exp(z[n_times:]) < high)


def survey(
    rng, n_times=30, *, sites=1, theta1=2.0, theta2=0.22, b=-0.22, delayed=0.0, alpha=None,
    year_sd=0.0, missing=0.0, rain=0.0,
):  # fmt: skip
    """Counts with, if asked, delayed density dependence, a year effect, gaps and a covariate."""
    burn = 100
    weather = rng.normal(size=burn + n_times)
    x = np.sqrt(-theta2 * b * (2 + b)) * rng.normal(size=(burn + n_times, sites))
    for t in range(2, len(x)):
        x[t] += (1 + b) * x[t - 1] + delayed * x[t - 2] + rain * weather[t]
    levels = theta1 + (sites > 1) * 0.5 * rng.normal(size=(sites, 1))
    mean = np.exp(levels + x[burn:].T + year_sd * rng.normal(size=n_times))
    noise = rng.gamma(alpha, 1 / alpha, mean.shape) if alpha else 1.0
    counts = np.where(rng.random(mean.shape) < missing, np.nan, rng.poisson(mean * noise))
    return pg.CountData(counts.squeeze(), covariates={"rain": weather[burn:]} if rain else None)


def p_values(seed, truth, model):
    """The p-values of `check_residuals` and `check_predictions` on one simulated survey."""
    rng = np.random.default_rng([2, seed])
    idata = quick_fit(survey(rng, **truth), chains=1, random_seed=rng, **model)
    checks = pg.check_residuals, pg.check_predictions
    return {k: p for check in checks for k, p in check(idata, random_seed=rng)["p_value"].items()}
