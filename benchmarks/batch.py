"""`fit_many` on 10,000 simulated series of 30 years: speed and memory with one worker and two.

    python benchmarks/batch.py [--series 10000] [--method mle] [--draws 200 --tune 100 --chains 1]

Each run is a process of its own that streams to disk, timed from the call to its return, the
start of its workers included. Memory is the resident size of that process and its workers.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SCRIPT = """
import json, sys, time
import pymc_gompertz as pg

n, options = int(sys.argv[1]), json.loads(sys.argv[2])
data = pg.simulate(30, theta1=2, theta2=0.22, b=-0.5, n_sites=n, random_seed=1)
pg.fit_many(data.counts[:1], method=options["method"])
start = time.perf_counter()
table = pg.fit_many(data, random_seed=1, progressbar=False, **options)
print(time.perf_counter() - start, table["b"].notna().sum(), table["b"].sum())
"""


def megabytes(process):
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children()):
            total += member.memory_info().rss
    return total / 1e6


def run(n_series, options):
    """Return the script's figures, and the peak memory by the end of each tenth of the series."""
    with tempfile.TemporaryDirectory() as out:
        arguments = [
            sys.executable,
            "-c",
            SCRIPT,
            str(n_series),
            json.dumps(options | {"out": out}),
        ]
        journal, memory, read, lines = Path(out, "journal.jsonl"), [0.0] * 10, 0, 0
        with psutil.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
            while process.poll() is None:
                time.sleep(0.5)
                with suppress(FileNotFoundError), journal.open("rb") as file:
                    file.seek(read)
                    lines, read = lines + file.read().count(b"\n"), file.tell()
                    tenth = min(10 * lines // n_series, 9)
                    memory[tenth] = max(memory[tenth], megabytes(process))
            return [float(figure) for figure in process.stdout.read().split()], memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--method", default="gibbs")
    for name in ("draws", "tune", "chains"):
        parser.add_argument(f"--{name}", type=int, default=argparse.SUPPRESS)
    options = vars(parser.parse_args())
    n_series = options.pop("series")
    results = []
    for cores in (1, 2):
        (seconds, fitted, checksum), memory = run(n_series, options | {"cores": cores})
        results.append((seconds, checksum))
        print(f"{cores} worker(s): {fitted:,.0f} series in {seconds:.1f} s; MB by tenths:", end="")
        print("".join(f" {size:.0f}" for size in memory), flush=True)
    (one, first), (two, second) = results
    print(f"two workers are {one / two:.2f} times as fast; the same results: {first == second}")


if __name__ == "__main__":
    main()
