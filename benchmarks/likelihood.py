"""Time the likelihood methods, warm and on one core, beside TMB and nutpie.

    python benchmarks/likelihood.py [tmb] [mcem] [length]

TMB is skipped unless R has it. Its model is compiled once, into a temporary folder.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from simulation_study import compiled_model

import pymc_gompertz as pg


def median_seconds(call, repeats):
    """Time ``call(i)``, after one call to warm up."""
    call(repeats)
    times = []
    for i in range(repeats):
        start = time.perf_counter()
        call(i)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def run_tmb(counts, repeats):
    """Return TMB's median seconds for MakeADFun, nlminb and sdreport, and its estimates."""
    needs = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(needs, capture_output=True).returncode:
        return None
    source = Path(__file__).resolve().parent / "tmb"
    folder = Path(tempfile.gettempdir()) / "pymc_gompertz_tmb"
    folder.mkdir(exist_ok=True)
    shutil.copy2(source / "gompertz.cpp", folder)
    command = ["Rscript", str(source / "fit.R"), json.dumps(counts.tolist()), str(repeats)]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return json.loads(output.stdout.splitlines()[-1])


def against_tmb():
    data = pg.datasets.redstart()
    tmb = run_tmb(data.counts, 100)
    ours = median_seconds(lambda _: pg.mle(data).se, 100)
    print(f"mle with standard errors: {ours * 1e3:.2f} ms, b = {pg.mle(data).params['b']:.4f}")
    if tmb is None:
        print("TMB is not installed")
    else:
        print(f"TMB with sdreport: {tmb['seconds'] * 1e3:.2f} ms, b = {tmb['b']:.4f}")
        print(f"mle / TMB: {ours / tmb['seconds']:.2f}")
    result = pg.mle(data)
    print(f"profile intervals: {median_seconds(lambda _: result.conf_int(), 5) * 1e3:.0f} ms")


def against_nutpie():
    import nutpie

    data = pg.datasets.redstart()
    model = compiled_model(data.n_times).with_data(counts=data.counts.copy())
    options = {"draws": 10_000, "tune": 1000, "chains": 1, "progress_bar": False}
    nuts = median_seconds(lambda i: nutpie.sample(model, seed=i, **options), 3)
    ours = median_seconds(lambda i: pg.mcem(data, random_seed=i, progressbar=False), 5)
    print(f"mcem: {ours:.2f} s; nutpie, 10,000 draws: {nuts:.2f} s; ratio {ours / nuts:.2f}")


def against_length():
    truth = {"theta1": 2.0, "theta2": 0.22, "b": -0.22}
    calls = {
        "loglik": lambda data, i: pg.loglik(data, **truth),
        "loglik, pointwise": lambda data, i: pg.loglik(data, **truth, pointwise=True),
        "mle": lambda data, i: pg.mle(data),
        "mcem": lambda data, i: pg.mcem(data, tolerance=0.05, random_seed=i, progressbar=False),
    }
    for name, call in calls.items():
        lengths, seconds = (100, 1000) if name == "mcem" else (100, 1000, 10_000), []
        for n_times in lengths:
            series = [pg.simulate(n_times, **truth, random_seed=i) for i in range(6)]
            seconds.append(median_seconds(lambda i, c=call, s=series: c(s[i], i), 5))
        times = ", ".join(
            f"T = {n}: {s * 1e3:.3g} ms" for n, s in zip(lengths, seconds, strict=True)
        )
        print(f"{name}: {times}; ratios {np.round(np.divide(seconds[1:], seconds[:-1]), 1)}")


if __name__ == "__main__":
    parts = {"tmb": against_tmb, "mcem": against_nutpie, "length": against_length}
    for part in sys.argv[1:] or parts:
        parts[part]()
