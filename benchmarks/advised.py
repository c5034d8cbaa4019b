"""The seconds that `fit_trend` takes on one series, beside the average with the negative binomial.

Twelve real series, in geometric mean: with each function's defaults, and with runs of one length.
With PYTHONPATH set to a checkout of a release without `fit_trend`, it times that one's average.
"""

from functools import partial

import numpy as np
import pandas as pd
from common import announce, parser, show, timed
from workloads import real_series

import pymc_gompertz as pg

RUNS = {
    "defaults": {},
    "4 chains of 1,000 + 2,000": {"tune": 1000, "draws": 2000},
    "1 chain of 400 + 600": {"tune": 400, "draws": 600, "chains": 1},
}


def main():
    given = parser(__doc__).parse_args()
    announce()
    fits = {"average": partial(pg.fit, dynamics="average", family="negative_binomial")}
    if hasattr(pg, "fit_trend"):
        fits["fit_trend"] = pg.fit_trend
    rows = []
    for fit in fits.values():
        fit(pg.datasets.redstart(), progressbar=False)
    for y in real_series(given.shared).values():
        for seed in range(given.seeds):
            for run, options in RUNS.items():
                calls = {k: partial(f, y, random_seed=seed, **options) for k, f in fits.items()}
                rows.append({"run": run} | {k: np.log(timed(f)[1]) for k, f in calls.items()})
    table = np.exp(pd.DataFrame(rows).groupby("run", sort=False).mean())
    show("Seconds", table.assign(ratio=table.iloc[:, -1] / table["average"]))


if __name__ == "__main__":
    main()
