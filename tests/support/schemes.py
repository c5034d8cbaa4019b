"""Simulated monitoring schemes, and an estimate in TRIM's way. Neither uses the package."""

import warnings

import numpy as np

import pymc_gompertz as pg


def scheme(seed, n_sites=40, n_times=15, *, apart=0.0):
    """Counts with gaps and turnover of sites, and the true abundance.

    Schemes differ in trend, in how much their sites differ in trend and in noise, and in how long
    a fluctuation lasts, up to a random walk. Odd sites have `apart` more trend than even ones.
    """
    rng = np.random.default_rng([3, seed])
    t, sites = np.arange(n_times), (n_sites, 1)

    def fluctuation(sd):
        r, x = rng.choice([0.0, 0.5, 0.8, 1.0]), sd * rng.normal(size=(len(sd), n_times))
        x[:, 0] /= np.sqrt(1 - r**2) if r < 1 else 1
        for k in t[1:]:
            x[:, k] += r * x[:, k - 1]
        return x

    trend = rng.uniform(-0.08, 0.08) + rng.uniform(0, 0.05) * rng.normal(size=sites)
    trend[1::2] += apart
    noise = rng.uniform(0.05, 0.25) * np.exp(rng.uniform(0, 0.4) * rng.normal(size=sites))
    logs = rng.normal(1.5, 1, sites) + trend * (t - t.mean()) + fluctuation(noise)
    truth = np.exp(logs + fluctuation(rng.uniform(0, 0.15, (1, 1))))
    # A site is watched for a third of the time or more, and then missed in one year of five.
    length = rng.integers(n_times // 3, n_times + 1, sites)
    first = np.clip(rng.integers(-length // 2, n_times - length // 2), 0, n_times - length)
    seen = (first <= t) & (t < first + length) & (rng.random(truth.shape) > 0.2)
    return pg.CountData(np.where(seen, rng.poisson(truth), np.nan), time=2001 + t), truth


def percent_per_step(total):
    return 100 * np.expm1(np.polyfit(np.arange(len(total)), np.log(total), 1)[0])


def site_and_year_index(data):
    """The time effects of a Poisson regression on site and time, by proportional fitting."""
    counts, effort = np.nan_to_num(data.counts), data.observed * data.effort
    times = np.ones(data.n_times)
    for _ in range(2000):
        sites = counts.sum(axis=1) / np.maximum(effort @ times, 1e-300)
        times = counts.sum(axis=0) / (sites @ effort)
    return times / times[0]


def trend_covers(seed, apart=0.0, draws=1000, **model):
    """Whether the 95% intervals hold the true total's trend and index, and the errors."""
    data, truth = scheme(seed, apart=apart)
    odd = np.arange(data.n_sites) % 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        idata = pg.fit_trend(data, **model, chains=1, draws=draws, tune=300, random_seed=seed)
        trend, index = pg.population_trend(idata).iloc[0], pg.abundance_index(idata)[1:]
        group = pg.population_trend(idata, by=odd).loc[1]
    total, of_group = truth.sum(axis=0), percent_per_step(truth[odd == 1].sum(axis=0))
    true, true_index = percent_per_step(total), total[1:] / total[0]

    def holds(table, name, value):
        return float(np.mean((table[f"{name}_lower"] < value) & (value < table[f"{name}_upper"])))

    return {
        "trend": holds(trend, "percent_per_step", true),
        "index": holds(index, "index", true_index),
        "group": holds(group, "percent_per_step", of_group),
        "error": trend["percent_per_step"] - true,
        "regression_error": percent_per_step(site_and_year_index(data)) - true,
    }
