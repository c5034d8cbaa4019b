"""Simulated schemes of many species, and their true indicator. Neither uses the package."""

import numpy as np
import pandas as pd


def many_species(seed, n_species, n_sites, n_times, *, late=0.0):
    """Return a long table, and each species' true log total by year, with NaN before it joins.

    Species differ in abundance, trend, noise and counting error. Sites drift apart, and one visit
    in four is missed. A share `late` of the species is recorded only from some later year.
    """
    rng = np.random.default_rng([7, seed])
    t, shape = np.arange(n_times), (n_sites, n_times)
    visited = rng.random(shape) > 0.25
    site, time = np.nonzero(visited)
    tables, truth = [], {}
    for k in range(n_species):
        trends = rng.normal(-0.01, 0.04) + rng.normal(0, rng.uniform(0, 0.02), (n_sites, 1))
        shared = rng.normal(0, 0.05, n_times).cumsum() + rng.normal(0, 0.08, n_times)
        own = rng.normal(0, rng.uniform(0.03, 0.12), shape).cumsum(axis=1)
        logs = rng.normal(rng.uniform(0, 2.5), 1, (n_sites, 1)) + trends * (t - t.mean())
        means, alpha = np.exp(logs + shared + own), rng.uniform(0.1, 0.4) ** -2
        counts = rng.poisson(means * rng.gamma(alpha, 1 / alpha, shape))[visited]
        first = rng.integers(2, n_times - 4) if k >= (1 - late) * n_species else 0
        name = f"species {k + 1:03}"
        rows = {"species": name, "site": site + 1, "region": np.where(site % 2, "north", "south")}
        tables.append(pd.DataFrame(rows | {"year": 2001 + time, "count": counts})[time >= first])
        truth[name] = np.where(t >= first, np.log(means.sum(axis=0)), np.nan)
    return pd.concat(tables, ignore_index=True), pd.DataFrame(truth, 2001 + t)


def true_indicator(logs):
    """Return the log indicator of log totals by year and species."""
    return logs.diff().mean(axis=1).fillna(0).cumsum()


def percent_per_year(logs):
    return 100 * np.expm1(np.polyfit(logs.index, logs, 1)[0])


def indicator_holds(found, truth):
    """Return whether the trend's interval holds the truth, and the share of years whose does."""
    true, trend, index = true_indicator(truth), found.trend.iloc[0], found.index[1:]
    rate = (
        trend["percent_per_year_lower"] < percent_per_year(true) < trend["percent_per_year_upper"]
    )
    return rate, np.exp(true[1:]).between(index["index_lower"], index["index_upper"]).mean()
