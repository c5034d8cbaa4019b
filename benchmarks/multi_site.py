"""Several sites: speed on the Portal plots beside nutpie, convergence, and scaling.

`portal` gives the smallest hyperparameter ESS per second, one chain on one core; nutpie runs
`build_model`'s model, with non-centred site effects and a centred z. `surveys` fits the coal tits
and the skylarks with default settings. `scaling` goes from 1,000 to 10,000 simulated sites.
"""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from common import announce, fit, measure, nutpie_runner, parser, sample, show, timed
from workloads import read_schemes

import pymc_gompertz as pg
from pymc_gompertz._compat import rhat

HYPERPARAMETERS = [f"{p}_{s}" for p in ("theta1", "log_theta2", "atanh_r") for s in ("mu", "sd")]
RUN = {"draws": 4000, "tune": 1000}


def portal(arguments):
    data = read_schemes(arguments.shared)["Portal"]
    model = pg.build_model(data)
    samplers = {
        "fit": partial(fit, data, **RUN),
        "step": partial(sample, model, pg.GompertzGibbs, **RUN),
        "nutpie": nutpie_runner(model, **RUN),
    }
    show("Portal: smallest ESS per second", measure(samplers, HYPERPARAMETERS, arguments.seeds))


def surveys(arguments):
    schemes, rows = read_schemes(arguments.shared), {}
    for name in ("tits", "skylark"):
        for seed in range(arguments.seeds):
            counts = schemes[name]
            idata, seconds = timed(partial(pg.fit, counts, random_seed=seed, progressbar=False))
            summary, z = pg.summary(idata), idata["posterior"]["z"].values
            rows[name, seed] = {
                "seconds": seconds,
                "largest R-hat": summary["r_hat"].max(),
                "of z": max(rhat(x) for x in np.moveaxis(z.reshape(*z.shape[:2], -1), -1, 0)),
                "smallest ESS": summary[["ess_bulk", "ess_tail"]].min(axis=None),
            }
    show("Default settings", pd.DataFrame(rows).T)


def scaling(arguments):
    runs, rows = {}, {}
    for n_sites in (1000, 10_000):
        rng = np.random.default_rng(1)
        data = pg.simulate(
            30,
            theta1=rng.normal(2, 1, n_sites),
            theta2=rng.lognormal(-1, 0.4, n_sites),
            b=np.tanh(rng.normal(0.7, 0.3, n_sites)) - 1,
            random_seed=rng,
        )
        runs[n_sites] = partial(fit, data, draws=100, tune=300)
    fit(data.counts[:200], 0, draws=2, tune=300)  # compiles
    # In turns, as a machine's speed drifts.
    times = [[timed(run, seed)[1] for run in runs.values()] for seed in range(arguments.seeds)]
    for (n_sites, run), seconds in zip(runs.items(), np.median(times, axis=0), strict=True):
        tracemalloc.start()
        run(0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows[n_sites] = {"ms a sweep": 1000 * seconds / 400, "peak MB": peak / 1e6}
    table = pd.DataFrame(rows)
    show("Sites of 30 years", table.assign(ratio=table[10_000] / table[1000]))


if __name__ == "__main__":
    parts = {"portal": portal, "surveys": surveys, "scaling": scaling}
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    given = options.parse_args()
    announce()
    for part in given.parts:
        parts[part](given)
