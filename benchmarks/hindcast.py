"""Score forecasts of the last five values of real series, against a forecast of no change.

The series are in hindcast/counts.json and hindcast/indices.json under --shared, as lists of yearly
values by name, with null for a gap. They belong to their collectors, and are not distributed here:
the Living Planet Database's 2016 public data (ZSL and WWF), and the series of Knape and de Valpine
(2012) from the Global Population Dynamics Database (NERC Centre for Population Biology 2010).

`crps` is the mean continuous ranked probability score on the log scale (Gneiting and Raftery 2007),
as a share of that of a random walk from the last value. `cover` is for the central 90% interval,
`crash` is the share of outcomes below the forecast's 1% quantile, and `bias` is the mean of median
minus outcome on the log scale. A series is `falling` or `rising` if a line explains half the
variance of its logs before the cut.
"""

import json
import warnings
from functools import partial

import common
import numpy as np
import pandas as pd

import pymc_gompertz as pg

HORIZON, DRAWS = 5, 1000
FAMILIES = {"counts": "negative_binomial", "indices": "lognormal"}


def forecast(past, dynamics, family):
    fit = partial(pg.fit, dynamics=dynamics) if dynamics else pg.fit_trend
    idata = fit(past, family=family, draws=DRAWS, random_seed=1, **common.ONE_CHAIN)
    return pg.forecast(idata, HORIZON, random_seed=1, progressbar=False)["counts"].values[0]


def judge(draws, outcome, rng):
    """Return the scores of (draw, year) forecasts, as means over the years that were counted."""
    ordered, n = np.sort(draws, axis=0), len(draws)
    half_spread = (2 * np.arange(1, n + 1) - n - 1) @ ordered / n**2
    # Ties take a random rank, so that a calibrated forecast of counts has uniform ranks.
    rank = (ordered < outcome).mean(0) + rng.random(HORIZON) * (ordered == outcome).mean(0)
    scores = {
        "crps": np.abs(ordered - outcome).mean(0) - half_spread,
        "cover": abs(rank - 0.5) < 0.45,
        "crash": rank < 0.01,
        "bias": ordered[n // 2] - outcome,
    }
    return {name: x[np.isfinite(outcome)].mean() for name, x in scores.items()}


def no_change(times, logs, kind, rng):
    """Return the logs of a random walk from the last value, with the past steps' variance."""
    sd = np.sqrt(np.mean(np.diff(logs) ** 2 / np.diff(times)))
    walk = np.minimum(logs[-1] + sd * rng.standard_normal((DRAWS, HORIZON)).cumsum(1), 40)
    if kind == "counts":
        return np.log1p(np.maximum(np.round(np.expm1(walk)), 0))
    return walk


def direction(times, logs):
    correlation = np.corrcoef(times, logs)[0, 1] if logs.std() > 0 else 0
    if correlation**2 < 0.5:
        return "flat"
    return "rising" if correlation > 0 else "falling"


def score(series, kind, dynamics):
    log = np.log1p if kind == "counts" else np.log
    rng, rows = np.random.default_rng(0), []
    for values in series:
        y = np.array(values, dtype=float)
        past, outcome = y[:-HORIZON], log(y[-HORIZON:])
        times = np.flatnonzero(np.isfinite(past))
        logs = log(past[times])
        walk = no_change(times, logs, kind, rng)
        row = judge(log(forecast(past, dynamics=dynamics, family=FAMILIES[kind])), outcome, rng)
        row |= {"naive": judge(walk, outcome, rng)["crps"], "group": direction(times, logs)}
        rows.append(row)
    rows = pd.DataFrame(rows)
    trending = rows[rows.group != "flat"].assign(group="trending")
    groups = pd.concat([rows, trending, rows.assign(group="all")]).groupby("group")
    table = groups.mean()
    table["crps"] /= table.pop("naive")
    return table.assign(series=groups.size())


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("kind", choices=FAMILIES)
    parser.add_argument("--dynamics", help="fit this without shocks, in place of fit_trend")
    parser.add_argument("--every", type=int, default=1, help="score only every nth series")
    arguments = parser.parse_args()
    path = arguments.shared / f"hindcast/{arguments.kind}.json"
    if not path.is_file():
        parser.error(f"{path} is absent. Give --shared the folder that has hindcast/.")
    series = list(json.loads(path.read_text()).values())[:: arguments.every]
    warnings.simplefilter("ignore")
    print(score(series, arguments.kind, arguments.dynamics).round(3))
