"""Users' own hierarchies: GompertzGibbs beside NUTS, against PyMC's NUTS alone.

Prints the smallest bulk ESS among the hyperparameters, for each draw and for each second of one
chain (warm-up included, compiling not).

    python benchmarks/own_hierarchy.py [--models habitat ...] [--counts sparse] [--draws 2000]
"""

import argparse
import logging
import time
import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_gompertz as pg
from pymc_gompertz._compat import ess

N_SITES, N_TIMES = 20, 20
HABITAT = np.linspace(-1.5, 1.5, N_SITES)
MEAN_LOG_COUNT = {"informative": 4.0, "sparse": -0.5}


def habitat():
    """θ1 regressed on habitat, with normal site effects: all in the compiled chain."""
    effect = pm.HalfNormal("sd", 1) * pm.Normal("raw", shape=N_SITES)
    theta1 = pm.Normal("mean", 0, 5) + pm.Normal("slope", 0, 1) * HABITAT + effect
    return theta1, pm.HalfNormal("spread", 1) ** 2, pm.Uniform("b", -2, 0)


def variance():
    """θ1 and log θ2 both regressed on habitat: one slope is left to NUTS."""
    mean = pm.Normal("mean", 0, 5) + pm.Normal("slope", 0, 1) * HABITAT
    theta1 = pm.Normal("theta1", mean, pm.HalfNormal("sd", 1))
    theta2 = pt.exp(pm.Normal("log_theta2", -1, 1) + pm.Normal("theta2_slope", 0, 1) * HABITAT)
    return theta1, theta2, pm.Uniform("b", -2, 0)


def nonlinear():
    """A saturating response, heavy-tailed site effects and other priors: all left to NUTS."""
    response = pm.StudentT("gain", 4, sigma=2) * pt.tanh(pm.LogNormal("rate", 0, 0.5) * HABITAT)
    effect = pm.HalfCauchy("sd", 1) * pm.StudentT("raw", 5, shape=N_SITES)
    b = pm.TruncatedNormal("b", -0.5, 0.5, lower=-2, upper=0)
    return pm.StudentT("mean", 4, sigma=5) + response + effect, pm.HalfCauchy("spread", 1) ** 2, b


MODELS = {model.__name__: model for model in (habitat, variance, nonlinear)}


def measure(parameters, counts, with_step, draws, seed):
    with pm.Model() as model:
        z = pg.GompertzProcess("z", *parameters(), shape=counts.shape)
        pm.Poisson("counts", pt.exp(z), observed=counts)
        times = []
        idata = pm.sample(
            draws,
            step=pg.GompertzGibbs() if with_step else None,
            nuts_sampler="pymc",
            tune=1000,
            chains=1,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: times.append(time.process_time()),
        )
    sizes = {
        rv.name: ess(idata["posterior"][rv.name].values) for rv in model.free_RVs if not rv.ndim
    }
    slowest = min(sizes, key=sizes.get)
    return slowest, sizes[slowest] / draws, sizes[slowest] / (times[-1] - times[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--counts", nargs="+", choices=MEAN_LOG_COUNT, default=list(MEAN_LOG_COUNT))
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")

    print("| model | counts | sampler | slowest | ESS a draw | ESS a second |\n" + "|---" * 6 + "|")
    for name in options.models:
        for kind in options.counts:
            effects = 0.4 * np.random.default_rng(0).standard_normal(N_SITES)
            theta1 = MEAN_LOG_COUNT[kind] + 0.5 * HABITAT + effects
            counts = pg.simulate(N_TIMES, theta1=theta1, theta2=0.3, b=-0.4, random_seed=0).counts
            for sampler in ("GompertzGibbs", "NUTS"):
                slowest, per_draw, per_second = measure(
                    MODELS[name], counts, sampler != "NUTS", options.draws, options.seed
                )
                row = [name, kind, sampler, slowest, f"{per_draw:.3f}", f"{per_second:.0f}"]
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
