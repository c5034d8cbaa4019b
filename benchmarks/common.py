"""What the sampler benchmarks share.

Speed is the smaller of bulk and tail ESS per second, for the worst parameter and for the worst z.
"""

import argparse
import gc
import logging
import platform
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_gompertz as pg
from pymc_gompertz.inference.posterior.mixing import diagnose

ONE_CHAIN = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}


def parser(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=3, help="runs to take the median of")
    parser.add_argument(
        "--shared",
        type=Path,
        default=Path(__file__).resolve().parents[2] / "shared",
        help="for the benchmarks on survey files: the folder that has data/",
    )
    return parser


def announce():
    """Print the software in use, and silence the samplers."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("pymc", "nutpie", "numba"))
    print(f"Python {platform.python_version()} on {platform.machine()}; {packages}")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def timed(function, *arguments):
    gc.collect()
    start = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - start


def smallest_ess(posterior, names, at_most=40):
    """Return the least bulk or tail ESS; of a vector, over `at_most` evenly spaced entries."""
    sizes = []
    for name in names:
        draws = np.asarray(posterior[name])
        draws = draws.reshape(*draws.shape[:2], -1)
        for i in np.unique(np.linspace(0, draws.shape[2] - 1, at_most).astype(int)):
            found = diagnose(draws[..., i])
            sizes += [found["ess_bulk"], found["ess_tail"]]
    return np.nan_to_num(sizes, nan=1.0).min()  # a chain that never moved has one draw


def speed(run, names, seed):
    """Return a run's seconds, and the ESS per second of its worst parameter and its worst z."""
    posterior, seconds = timed(run, seed)
    seconds = posterior.get("seconds", seconds)
    return {
        "seconds": seconds,
        "parameter": smallest_ess(posterior, names) / seconds,
        "z": smallest_ess(posterior, ["z"]) / seconds,
    }


def fit(data, seed, **options):
    return pg.fit(data, random_seed=seed, **ONE_CHAIN | options)["posterior"]


def sample(model, make_step, seed, **options):
    import pymc as pm

    with model:
        return pm.sample(step=make_step(), random_seed=seed, **ONE_CHAIN | options)["posterior"]


def nutpie_runner(model, draws, tune):
    """Compile outside the timing; return a function from a seed to a posterior."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model)

    def run(seed, draws=draws, tune=tune):
        return nutpie.sample(
            compiled,
            draws=draws,
            tune=tune,
            chains=1,
            cores=1,
            seed=seed,
            progress_bar=False,
            save_warmup=False,
        )["posterior"]

    return run


def measure(samplers, names, seeds):
    """Return each sampler's median seconds and ESS per second. The samplers take turns."""
    rows = []
    for run in samplers.values():
        run(0, draws=20, tune=20)
    for seed in range(1, seeds + 1):
        rows += [{"sampler": name, **speed(run, names, seed)} for name, run in samplers.items()]
    table = pd.DataFrame(rows).groupby("sampler", sort=False).median()
    for column in ("parameter", "z"):
        table[f"{column} ratio"] = table[column] / table.loc["nutpie", column]
    return table


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:,.{0 if x > 99 else 3}f}')}")
