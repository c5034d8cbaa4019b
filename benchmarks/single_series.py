"""Effective draws per second on six series, beside other samplers.

One chain on one core, warm; 1,000 warm-up and 10,000 draws under the paper's prior. The time
includes warm-up and building the result, but neither compiling nor diagnostics.
"""

import json
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from common import announce, measure, nutpie_runner, parser, show
from peers import r_runner

import pymc_gompertz as pg

DRAWS, TUNE = 10_000, 1_000
ONE_CHAIN = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}


def centred_model(y):
    with pm.Model() as model:
        b = pm.Uniform("b", -2, 0)
        theta2 = pm.InverseGamma("theta2", 0.1, 0.1, initval=0.3)
        theta1 = pm.Normal("theta1", 0, pt.sqrt(100 * theta2), initval=np.log(y.mean()))
        z = pm.AR(
            "z",
            rho=pt.stack([-b * theta1, 1 + b]),
            sigma=pt.sqrt(theta2 * (1 - (1 + b) ** 2)),
            constant=True,
            init_dist=pm.Normal.dist(theta1, pt.sqrt(theta2), shape=1),
            shape=len(y),
            initval=np.log(y + 0.5),
        )
        pm.Poisson("counts", pt.exp(z), observed=y)
    return model


def fit(y, seed, draws=DRAWS, tune=TUNE, method="gibbs"):
    options = {"draws": draws, "tune": tune, "random_seed": seed, **ONE_CHAIN}
    return pg.fit(y, priors="paper", method=method, **options)["posterior"]


def sample(model, make_step, seed, draws=DRAWS, tune=TUNE):
    with model:
        idata = pm.sample(draws, tune=tune, step=make_step(), random_seed=seed, **ONE_CHAIN)
    return idata["posterior"]


SAMPLERS = {
    "fit": lambda y: partial(fit, y),
    "step": lambda y: partial(sample, pg.build_model(y, priors="paper"), pg.GompertzGibbs),
    "paper": lambda y: partial(fit, y, method="paper"),
    "nutpie": lambda y: nutpie_runner(centred_model(y), DRAWS, TUNE),
    "pymc": lambda y: partial(sample, centred_model(y), pm.NUTS),
    "jags": lambda y: r_runner("jags", y, DRAWS, TUNE),
    "stan": lambda y: r_runner("stan", y, DRAWS, TUNE),
}


def main():
    options = parser(__doc__)
    options.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=["fit", "step"])
    options.add_argument("--series", nargs="+", help="by default, all six")
    arguments = options.parse_args()
    announce()
    series = json.loads((arguments.shared / "reference/benchmark_series.json").read_text())
    tables = {}
    for name in arguments.series or series:
        y = np.array(series[name])
        runners = {sampler: SAMPLERS[sampler](y) for sampler in [*arguments.samplers, "nutpie"]}
        runners = {sampler: run for sampler, run in runners.items() if run is not None}
        tables[name] = measure(runners, ["theta1", "theta2", "b"], arguments.seeds)
        show(f"{name}, T = {len(y)}: smallest ESS per second", tables[name])
    logs = np.log(pd.concat(tables))
    show("Geometric mean", np.exp(logs.groupby("sampler", sort=False).mean()))


if __name__ == "__main__":
    main()
