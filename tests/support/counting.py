"""Simulated schemes whose counting changes, as tables with the true total."""

import warnings

import numpy as np
import pandas as pd

import pymc_gompertz as pg

N_SITES, YEARS = 24, np.arange(2001, 2021)
T = np.arange(len(YEARS))


def abundance(rng):
    """A trend, good and bad years, and sites that wander, (site, year)."""
    shared = rng.uniform(-0.04, 0.04) * T + rng.normal(0, 0.08, len(T))
    own = rng.normal(0, 0.05, (N_SITES, len(T))).cumsum(1) + rng.normal(0, 0.1, (N_SITES, len(T)))
    return np.exp(rng.normal(3, 0.8, (N_SITES, 1)) + shared + own)


def counted(rng, truth, seen, made=True, **columns):
    """Count with a cv of 25%. `seen`, `made` and the columns are (site, year, visit)."""
    mean = truth[..., None] * seen
    columns |= {"site": np.arange(N_SITES)[:, None, None], "year": YEARS[:, None]}
    columns["count"] = rng.poisson(mean * rng.gamma(16, 1 / 16, mean.shape))
    made = made & (rng.random(mean.shape) > 0.15)
    table = {name: np.broadcast_to(x, mean.shape)[made] for name, x in columns.items()}
    return pd.DataFrame(table), truth.sum(axis=0)


def staggered_method(rng):
    """Each site goes over, in its own year, to a method that sees 2.5 times as many."""
    new = (rng.integers(5, 16, (N_SITES, 1)) <= T)[..., None]
    return counted(
        rng, abundance(rng), np.where(new, 2.5, 1), method=np.where(new, "drone", "foot")
    )


def dropped_months(rng):
    """Each site has its own season, and stops counting in the two poor months in its own year."""
    season = np.array([1.0, 0.9, 0.4, 0.15]) * np.exp(rng.normal(0, 0.2, (N_SITES, 1, 4)))
    stopped = (rng.integers(6, 15, (N_SITES, 1)) <= T)[..., None] & (np.arange(4) >= 2)
    return counted(rng, abundance(rng), season, ~stopped, month=np.array([1, 2, 3, 4]))


def better_observers(rng, gain=0.4):
    """Each site has three observers in turn. Those who start after 2008 were trained."""
    starts = np.column_stack([np.zeros(N_SITES), rng.integers([4, 11], [11, 18], (N_SITES, 2))])
    turn = (starts[:, None] <= T[:, None]).sum(-1, keepdims=True) - 1
    who = 3 * np.arange(N_SITES)[:, None, None] + turn
    trained = (starts.ravel() >= 8)[who]
    skill = rng.normal(0, 0.2, 3 * N_SITES)[who] + gain * trained
    return counted(rng, abundance(rng), np.exp(skill), who=who, trained=trained)


# Each with the options that read it.
SCHEMES = {
    "staggered method": (staggered_method, {"detection": "method"}),
    "dropped months": (dropped_months, {"detection": "month"}),
    "better observers": (better_observers, {"detection": "trained", "observer": "who"}),
}


def trend_and_truth(name, seed, corrected=True):
    """Return a row of `population_trend`, and the true percent a year."""
    make, options = SCHEMES[name]
    table, total = make(np.random.default_rng([4, seed]))
    reading = {"time": "year", "count": "count"} | (options if corrected else {"repeats": "sum"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.GompertzWarning)
        data = pg.read_counts(table, **reading)
        idata = pg.fit_trend(data, draws=600, tune=300, chains=1, random_seed=seed)
        row = pg.population_trend(idata).iloc[0]
    return row, 100 * np.expm1(np.polyfit(T, np.log(total), 1)[0])


def holds_trend(name, seed, corrected=True):
    row, true = trend_and_truth(name, seed, corrected)
    return row["percent_per_year_lower"] < true < row["percent_per_year_upper"]
