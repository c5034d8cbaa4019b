"""The simulation study of Onorati, Ruiz-Suarez and Craiu, with the exact MLE added.

    python benchmarks/simulation_study.py run --folder study --seconds 120
    python benchmarks/simulation_study.py nuts --folder study --replicates 20
    python benchmarks/simulation_report.py --folder study

Each replicate depends on its scenario and number alone, and a new run carries on from the last.
"""

import argparse
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from chunks import resume

import pymc_gompertz as pg
from pymc_gompertz._compat import groups_of
from pymc_gompertz.model.dynamics import DYNAMICS
from pymc_gompertz.model.families import FAMILIES

NAMES = ("theta1", "theta2", "b")
THETA1, THETA2, DRAWS = 2.0, 0.22, 10_000
# Scenario: overdispersed, length and b.
SCENARIOS = dict(
    enumerate(
        [(noisy, n, b) for noisy in (False, True) for n in (30, 100) for b in (-0.5, -0.22)], 1
    )
)
# A Monte Carlo error of 0.05 standard errors adds a quarter of a percent to the MSE.
MCEM = {"tolerance": 0.05, "max_draws": 300_000}


def replicate(key):
    """Return the counts of a key such as "S3/17", and a generator for fitting them."""
    scenario, number = map(int, key[1:].split("/"))
    overdispersed, n_times, b = SCENARIOS[scenario]
    rng = np.random.default_rng([scenario, number])
    process = DYNAMICS["gompertz"].process({"theta1": THETA1, "theta2": THETA2, "b": b}, 0)
    mean = np.exp(process.draw((n_times,), rng))
    family = FAMILIES["negative_binomial" if overdispersed else "poisson"]
    return family.draw(mean, 1 / mean, rng), rng  # α = μ: variance 2μ


def of_draws(idata):
    posterior = groups_of(idata)["posterior"]
    draws = np.array([posterior[name].to_numpy().ravel() for name in NAMES])
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1).tolist()
    return {"estimate": median, "lower": lower, "upper": upper, "mean": draws.mean(1).tolist()}


def of_result(result, method):
    ends = result.conf_int(method=method).to_dict("list")
    return {"estimate": result.params.tolist(), **ends, "status": result.status}


def fit_all(key):
    counts, rng = replicate(key)
    quiet = {"random_seed": rng, "progressbar": False}
    gibbs = {"priors": "paper", "draws": DRAWS, "chains": 1, "compute_convergence_checks": False}
    exact = cache(lambda: pg.mle(counts))
    methods = {
        "gibbs": lambda: of_draws(pg.fit(counts, **gibbs, **quiet)),
        "mcem": lambda: of_result(pg.mcem(counts, **MCEM, **quiet), "wald"),
        "profile": lambda: of_result(exact(), "profile"),
        "wald": lambda: of_result(exact(), "wald"),
    }
    row = {}
    for name, method in methods.items():
        start = time.process_time()
        row[name] = method() | {"seconds": time.process_time() - start}
    return row


@cache
def compiled_model(n_times):
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        b = pm.Uniform("b", -2, 0)
        theta2 = pm.InverseGamma("theta2", 0.1, 0.1)
        theta1 = pm.Normal("theta1", 0, pm.math.sqrt(100 * theta2))
        start = pm.Normal.dist(theta1, pm.math.sqrt(theta2))
        sigma = pm.math.sqrt(-theta2 * b * (2 + b))
        z = pm.AR("z", [-b * theta1, 1 + b], sigma, constant=True, init_dist=start, shape=n_times)
        # The Poisson likelihood, written so that the counts can be swapped as floats.
        pm.Potential("fit", (pm.Data("counts", np.ones(n_times)) * z - pm.math.exp(z)).sum())
    return nutpie.compile_pymc_model(model)


def fit_nuts(key):
    import nutpie

    counts, rng = replicate(key)
    model = compiled_model(len(counts)).with_data(counts=counts)
    seed = int(rng.integers(2**31))
    idata = nutpie.sample(model, draws=DRAWS, tune=1000, chains=1, seed=seed, progress_bar=False)
    return {"nuts": of_draws(idata)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["run", "nuts"])
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long")
    arguments = parser.parse_args()

    warnings.simplefilter("ignore", pg.GompertzWarning)  # each fit's status is recorded
    arguments.folder.mkdir(exist_ok=True)
    keys = [f"S{s}/{number}" for number in range(arguments.replicates) for s in SCENARIOS]
    compute = fit_all if arguments.part == "run" else fit_nuts
    rows = resume(arguments.folder / f"{arguments.part}.jsonl", keys, compute, arguments.seconds)
    print(f"{len(rows)} of {len(keys)} replicates done")


if __name__ == "__main__":
    main()
