"""The whole `pymc-gompertz fit` process, against a script that fits the same model with nutpie.

    python benchmarks/command_line.py [--repeats 3] [--only trend]

Both read the same 30-year file, draw 4 chains of 1,000 + 2,000 on all cores and print a summary.
An untimed first run of each fills its caches. Then `pymc-gompertz trend` runs, with its defaults,
on the 716 sites of ../shared/data/greenfinch_sweden.csv, if that is there.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pymc_gompertz as pg

GREENFINCH = Path(__file__).resolve().parents[2] / "shared/data/greenfinch_sweden.csv"
NUTPIE_SCRIPT = """
import sys
import arviz as az, numpy as np, nutpie, pandas as pd, pymc as pm, pytensor.tensor as pt

y = pd.read_csv(sys.argv[1])["count"].to_numpy()
with pm.Model() as model:
    b = pm.Uniform("b", -2, 0)
    theta2 = pm.InverseGamma("theta2", 0.1, 0.1, initval=0.3)
    theta1 = pm.Normal("theta1", 0, pt.sqrt(100 * theta2), initval=np.log(y.mean()))
    z = pm.AR(
        "z", rho=pt.stack([-b * theta1, 1 + b]), sigma=pt.sqrt(-theta2 * b * (2 + b)),
        constant=True, init_dist=pm.Normal.dist(theta1, pt.sqrt(theta2), shape=1),
        shape=len(y), initval=np.log(y + 0.5),
    )
    pm.Poisson("counts", pt.exp(z), observed=y)
compiled = nutpie.compile_pymc_model(model)
idata = nutpie.sample(compiled, draws=2000, tune=1000, chains=4, seed=1, progress_bar=False)
print(az.summary(idata, var_names=["theta1", "theta2", "b"]))
"""


def seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def trend_once(*options, stderr=None):
    """Return the seconds, the peak resident megabytes and the answer of one process."""
    command = [sys.executable, "-m", "pymc_gompertz", "trend", GREENFINCH, "--time", "yr"]
    start = time.perf_counter()
    with subprocess.Popen(
        [*command, "--json", "--quiet", *options], stdout=subprocess.PIPE, stderr=stderr
    ) as process:
        trend = json.load(process.stdout)["trend"][0]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - start, peak, trend


def time_trend(repeats):
    if not GREENFINCH.exists():
        return print(f"Skipped trend: {GREENFINCH} is absent.")
    trend_once("--draws", "20", "--tune", "20", stderr=subprocess.DEVNULL)
    times, peaks, trends = zip(*(trend_once("--seed", str(k)) for k in range(repeats)), strict=True)
    percents = [trends[0][f"percent_per_year{end}"] for end in ("", "_lower", "_upper")]
    print(
        f"{'pymc-gompertz trend':20} {statistics.median(times):6.2f} s  {max(peaks):.0f} MB;",
        "716 sites, {:+.2f}% a year ({:+.2f} to {:+.2f})".format(*percents),
    )


def time_fits(repeats):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "redstart.csv")
        pg.datasets.redstart().to_frame().astype(int).to_csv(file, index=False)
        fit = ["-m", "pymc_gompertz", "fit", file, "--priors", "paper", "--seed", "1"]
        commands = {
            "nutpie script": ["-c", NUTPIE_SCRIPT, file],
            "pymc-gompertz fit": fit,
            "pymc-gompertz mle": ["-m", "pymc_gompertz", "mle", file],
        }
        rounds = [{name: seconds(c) for name, c in commands.items()} for _ in range(repeats + 1)]
    medians = {name: statistics.median(r[name] for r in rounds[1:]) for name in commands}
    for name, median in medians.items():
        print(f"{name:20} {median:6.2f} s  {median / medians['nutpie script']:.2f} of nutpie's")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=("fits", "trend"))
    arguments = parser.parse_args()
    for name, run in (("fits", time_fits), ("trend", time_trend)):
        if arguments.only in (None, name):
            run(arguments.repeats)


if __name__ == "__main__":
    main()
