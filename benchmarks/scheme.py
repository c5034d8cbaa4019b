"""Whole schemes: do the answers agree with others', do they hold, and what do they cost?

    PYTHONPATH=. python benchmarks/scheme.py [--parts tits butterflies cover large groups]
    PYTHONPATH=. python benchmarks/scheme.py --parts greenfinch --checkout OLD

Commands run as processes of their own. Memory is the peak resident size of one with its workers.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from batch import megabytes
from common import announce, parser, show, smallest_ess

import pymc_gompertz as pg
from tests.support import whole_schemes as simulated
from tests.support.schemes import percent_per_step, site_and_year_index

ROOT = Path(__file__).resolve().parents[1]


def command(*words, checkout=ROOT):
    """Return a command's seconds, CPU seconds, peak megabytes and standard error."""
    line = [sys.executable, "-P", "-m", "pymc_gompertz", *map(str, words), "--quiet"]
    env = os.environ | {"PYTHONPATH": str(checkout)}
    start, before, peak = time.perf_counter(), os.times(), 0.0
    with (
        tempfile.TemporaryFile("w+") as errors,
        psutil.Popen(line, env=env, stdout=subprocess.DEVNULL, stderr=errors) as process,
    ):
        while process.poll() is None:
            peak = max(peak, megabytes(process))
            time.sleep(0.05)
        errors.seek(0)
        said = errors.read()
    assert process.returncode == 0, said
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return {"seconds": time.perf_counter() - start, "CPU": cpu, "MB": peak, "said": said}


def tits(given):
    table = pd.read_csv(given.shared / "data/swiss_tits_visits.csv")
    reading = {"time": "year", "site": "site", "repeats": "sum"}
    start = time.perf_counter()
    trends = pg.fit_scheme(table, by="zone", **reading, random_seed=1).trends
    print(f"Six species by zone took {time.perf_counter() - start:.0f} s.")

    def regression(row):
        where = {"species": row.species} | ({} if row.group == "all" else {"zone": row.group})
        return percent_per_step(site_and_year_index(pg.read_counts(table, where=where, **reading)))

    shown = trends.set_index(["species", "group"]).filter(like="per_year")
    shown["regression"] = [regression(row) for row in trends.itertuples()]
    show("Percent a year", shown.assign(difference=shown.iloc[:, 0] - shown["regression"]))


def butterflies(given):
    peer = json.loads((given.shared / "reference/peers.json").read_text())["uk_butterflies"]
    found = pg.multi_species_indicator(given.shared / "data/uk_butterflies.csv")
    ratio = 100 * found.index["index"] / peer["indicator"]
    print(f"The indicator over the MSI tool's is from {ratio.min():.3f} to {ratio.max():.3f}.")
    slope = 1 + found.trend["percent_per_year"].item() / 100
    print(f"Its slope is {slope:.4f}, against {peer['slope']} (SE {peer['slope_se']}).")


def cover(given):
    rows = []
    for seed in range(given.replicates):
        table, truth = simulated.many_species(seed, 8, 20, 12, late=0.5)
        scheme = pg.fit_scheme(table, draws=300, tune=200, chains=1, cores=1, random_seed=seed)
        rows.append(simulated.indicator_holds(pg.multi_species_indicator(scheme), truth))
    trend, index = np.mean(rows, axis=0)
    print(f"The 95% intervals hold the trend in {trend:.2f}, and the index in {index:.2f}.")


def large(given):
    rows = {}
    for n_species in (given.species // 10, given.species):
        with tempfile.TemporaryDirectory() as folder:
            file, out = Path(folder, "scheme.csv"), given.out or Path(folder, "out")
            simulated.many_species(1, n_species, 300, 25)[0].to_csv(file, index=False)
            found = command("scheme", file, "--site=site", "--seed=1", "--out", out, "--overwrite")
            status = pg.read_scheme(out).status
        counts = {"ok": np.sum(status["status"] == "ok"), "warned": np.sum(status["warning"] != "")}
        rows[n_species] = {"seconds": found["seconds"], "MB": found["MB"], **counts}
    show("Species at 300 sites for 25 years", pd.DataFrame(rows).T)


def groups(given):
    rows = {}
    for n_sites in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            table = simulated.many_species(1, 1, n_sites, 8)[0]
            table.assign(own=table["site"], count=table["count"] + 1).to_csv(
                file := Path(folder, "sites.csv"), index=False
            )
            options = "--site=site --count=count --by=own --draws=100 --chains=1 --seed=1"
            rows[n_sites] = command("trend", file, *options.split())
    show("Each site its own group", pd.DataFrame(rows).T.drop(columns="said").astype(float))


def greenfinch(given):
    line = ["trend", given.shared / "data/greenfinch_sweden.csv", "--time=yr", "--count=count"]
    line.append("--cores=1")
    rows = []
    for seed in range(1, given.seeds + 1):
        if given.checkout:
            rows.append(command(*line, f"--seed={seed}", checkout=given.checkout) | {"run": "old"})
        rows.append(command(*line, f"--seed={seed}") | {"run": "new"})
        with tempfile.TemporaryDirectory() as out:
            rows.append(command(*line, f"--seed={seed}", "--out", out) | {"run": "new, --out"})
            totals = xr.load_dataset(Path(out, "fit.nc"), group="totals")["total"].values[:, :, 0]
        rows[-1]["ESS"] = smallest_ess({"index": totals[..., 1:] / totals[..., :1]}, ["index"])
    table = pd.DataFrame(rows).assign(warned=lambda x: 1 * x["said"].str.contains("converged"))
    for name in ("min", "median", "max"):
        show(name, table.drop(columns="said").groupby("run").agg(name))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tits, butterflies, cover, large, groups, greenfinch)}
    options = parser(__doc__)
    options.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options.add_argument("--replicates", type=int, default=100)
    options.add_argument("--species", type=int, default=100)
    options.add_argument(
        "--checkout", type=Path, help="an earlier commit, with its kernels compiled"
    )
    options.add_argument("--out", type=Path, help="keep the large scheme's results here")
    arguments = options.parse_args()
    announce()
    warnings.simplefilter("ignore", pg.GompertzWarning)
    for part in arguments.parts:
        parts[part](arguments)
