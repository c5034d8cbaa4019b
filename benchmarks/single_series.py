"""Effective draws per second on six test series, or on twelve real ones, beside other samplers.

One chain on one core, warm; 1,000 warm-up and 10,000 draws under the paper's prior. The time
includes warm-up and building the result, but neither compiling nor diagnostics.
"""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from common import announce, fit, measure, nutpie_runner, parser, sample, show
from peers import r_runner
from pymc.step_methods.compound import BlockedStep
from workloads import real_series, test_series

import pymc_gompertz as pg

RUN = {"draws": 10_000, "tune": 1_000}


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


def own_step(y):
    return partial(sample, pg.build_model(y, priors="paper"), pg.GompertzGibbs, **RUN)


class Idle(BlockedStep):
    """A step that changes nothing. Its time is PyMC's own, and so the floor for any step."""

    def __init__(self, vars):
        self.vars, self.tune = vars, True

    def step(self, point):
        return point, []


def idle_step(y):
    model = pg.build_model(y, priors="paper")
    return partial(sample, model, lambda: Idle(model.value_vars), **RUN)


SAMPLERS = {
    "idle": idle_step,
    "fit": lambda y: partial(fit, y, priors="paper", **RUN),
    "step": own_step,
    "paper": lambda y: partial(fit, y, priors="paper", method="paper", **RUN),
    "nutpie": lambda y: nutpie_runner(centred_model(y), **RUN),
    "pymc": lambda y: partial(sample, centred_model(y), pm.NUTS, **RUN),
    "jags": lambda y: r_runner("jags", y, **RUN),
    "stan": lambda y: r_runner("stan", y, **RUN),
}


def main():
    options = parser(__doc__)
    options.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=["fit", "step"])
    options.add_argument("--series", nargs="+", help="by default, all six")
    options.add_argument("--real", type=int, metavar="SHIFT", help="the twelve that begin here")
    arguments = options.parse_args()
    announce()
    series = test_series()
    if arguments.real is not None:
        series = real_series(arguments.shared, arguments.real)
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
