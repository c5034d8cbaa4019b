"""The size and power of `density_dependence_test` on 30 years, and its time on the Redstart.

    python benchmarks/density_dependence.py --out density.jsonl --seconds 120
    python benchmarks/density_dependence.py --time

Each test uses 39 replicates, so that p ≤ 0.05 has probability 2 / 40 under the fitted null.
More replicates would add a little power.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from chunks import resume

import pymc_gompertz as pg
from pymc_gompertz.model.dynamics import DYNAMICS

YEARS, REPLICATES = 30, 39
# The Redstart's level and process variance.
LEVEL, SIGMA2 = 2.0, 0.08
SERIES = {0.0: 500, -0.2: 200, -0.5: 200}


def run_one(key):
    b, number = float(key.split("/")[0]), int(key.split("/")[1])
    rng = np.random.default_rng([round(-100 * b), number])
    if b == 0:
        z = LEVEL + np.cumsum(rng.normal(0, np.sqrt(SIGMA2), YEARS))
    else:
        values = {"theta1": LEVEL, "theta2": SIGMA2 / (-b * (2 + b)), "b": b}
        z = DYNAMICS["gompertz"].process(values, 0).draw((YEARS,), rng)
    result = pg.density_dependence_test(
        rng.poisson(np.exp(z)), replicates=REPLICATES, random_seed=rng, progressbar=False
    )
    return {"b": b, "p_value": result.p_value, "trend": result.trend}


def time_redstart():
    data = pg.datasets.redstart()
    pg.density_dependence_test(data, replicates=19, random_seed=0)
    start = time.perf_counter()
    print(pg.density_dependence_test(data, random_seed=0))
    print(f"{time.perf_counter() - start:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--out", type=Path)
    task.add_argument("--time", action="store_true")
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this long")
    arguments = parser.parse_args()
    if arguments.time:
        return time_redstart()

    warnings.simplefilter("ignore", pg.GompertzWarning)  # the trend is recorded
    pairs = [(b, number) for b, size in SERIES.items() for number in range(size)]
    keys = [f"{b}/{number}" for b, number in sorted(pairs, key=lambda p: (p[0] != 0, p[1]))]
    rows = resume(arguments.out, keys, run_one, arguments.seconds)
    for b in SERIES:
        if done := [(row["p_value"] <= 0.05, row["trend"]) for row in rows if row["b"] == b]:
            rejected, trend = np.mean(done, axis=0)
            error = np.sqrt(rejected * (1 - rejected) / len(done))
            print(
                f"b = {b}: {rejected:.3f} ± {error:.3f} of {len(done)} rejected; trend {trend:.3f}"
            )


if __name__ == "__main__":
    main()
