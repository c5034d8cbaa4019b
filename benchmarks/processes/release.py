"""What users wait for, beside an earlier commit: the command, one series, batches, and schemes.

Each figure is the median over processes of their own, which the two versions take in turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
START = """
import json, sys, time, warnings
import numpy as np, pymc_gompertz as pg
warnings.simplefilter("ignore")
shared, seed, choice = sys.argv[1], int(sys.argv[2]), sys.argv[3]
"""
BATCH = """
series = list(json.load(open(f"{shared}/hindcast/counts.json")).values())
series = [np.array(y, dtype=float) for y in series[:: 10 if choice == "gibbs" else 2]]
options = dict(method=choice, cores=1, random_seed=seed, progressbar=False)
pg.fit_many(series[:2], **options)
start = time.perf_counter()
pg.fit_many(series, **options)
print(json.dumps({"ms a series": 1000 * (time.perf_counter() - start) / len(series)}))
"""
YEAR = """
from pymc_gompertz._compat import ess
data = pg.read_counts(f"{shared}/data/{choice}", time="yr" if "green" in choice else None)
options = dict(year_effect=True, random_seed=seed, progressbar=False)
pg.fit(data, draws=10, tune=200, chains=1, **options)  # long enough to compile every move
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    start = time.perf_counter()
    posterior = pg.fit(data, **options)["posterior"]
    seconds = time.perf_counter() - start
least = min(ess(x.values) for x in posterior.data_vars.values() if x.ndim == 2)
warned = any(issubclass(w.category, pg.ConvergenceWarning) for w in caught)
print(json.dumps({"ESS a second": least / seconds, "ESS": least, "s": seconds, "warned": warned}))
"""
SERIES = f"""
from pymc_gompertz._compat import ess
y = json.load(open({str(ROOT / "benchmarks/series.json")!r}))[choice]
options = dict(priors="paper", chains=1, compute_convergence_checks=False, progressbar=False)
times = []
for _ in range(4):
    start = time.perf_counter()
    posterior = pg.fit(y, draws=10_000, random_seed=seed, **options)["posterior"]
    times.append(time.perf_counter() - start)
least = min(ess(posterior[name].values) for name in ("theta1", "theta2", "b"))
print(json.dumps({{"ESS a second": least / np.median(times[1:])}}))
"""


class Version:
    """The package in one folder, with a compile cache of its own."""

    def __init__(self, source, folder, shared):
        self.source, self.folder, self.shared = source, folder, shared
        folder.mkdir(exist_ok=True)

    def run(self, *arguments, cache="cache"):
        settings = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.folder / cache)}
        # Python's bytecode is kept, as it is in an installation.
        settings |= {"PYTHONPYCACHEPREFIX": str(self.folder / "pyc"), "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, cwd=self.folder, env=os.environ | settings)

    def script(self, source, choice, seed):
        return json.loads(self.run("-c", START + source, self.shared, seed, choice))

    def command(self, choice, seed):
        line = (
            f"-m pymc_gompertz fit --example redstart --out out --overwrite --quiet --seed {seed}"
        )
        start = time.perf_counter()
        self.run(*line.split(), cache="cache" if choice == "warm" else f"empty{seed}")
        return {"s": time.perf_counter() - start}


PARTS = {
    "command": (Version.command, ("warm", "cold")),
    "series": (
        lambda version, *case: version.script(SERIES, *case),
        ("redstart", "s4", "sparse", "weak", "huge", "long"),
    ),
    "batch": (lambda version, *case: version.script(BATCH, *case), ("gibbs", "mle")),
    "year": (
        lambda version, *case: version.script(YEAR, *case),
        ("tits.txt", "greenfinch_sweden.csv"),
    ),
}


def compare(versions, part, repeats):
    measure, choices = PARTS[part]
    for choice in choices:
        runs = [[measure(version, choice, seed) for version in versions] for seed in range(repeats)]
        for name in runs[0][0]:
            values = np.array([[run[name] for run in pair] for pair in runs])
            before, now = values.sum(axis=0) if name == "warned" else np.median(values, axis=0)
            ratio = f"{max(before, now) / min(before, now):.2f}×" if name != "warned" else "runs"
            print(f"{part} {choice:22} {name:13} {before:9.4g} -> {now:9.4g}  {ratio}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="2f18c26")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Path(scratch, "old"), Path(scratch, "new")
        shared = given.shared.resolve()
        versions = Version(old, old, shared), Version(ROOT, new, shared)
        archive = subprocess.check_output(
            ["git", "archive", given.commit, "pymc_gompertz"], cwd=ROOT
        )
        subprocess.run(["tar", "x"], input=archive, cwd=old, check=True)
        for version in versions:
            version.command("warm", 0)
        for part in given.parts:
            compare(versions, part, given.repeats)


if __name__ == "__main__":
    main()
