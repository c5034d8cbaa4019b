"""Time and peak memory to read a table of sightings with its table of visits, by size."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

READ = """
import resource, sys, time
from pymc_gompertz import read_counts
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
before, start = peak(), time.perf_counter()
site = ["locationID", "scientificName"]
data = read_counts("seen.csv", surveys="visits.csv", site=site, time_step="year")
print(time.perf_counter() - start, peak() - before, data.counts.sum())
"""


def write_scheme(folder, n_rows, rng):
    """Ten of 50 species are seen on each of four visits a year, for 25 years."""
    visit = np.arange(n_rows // 10)
    dates = [f"{2000 + k // 4 % 25}-0{4 + k % 4}-15" for k in visit]
    visits = pd.DataFrame({"eventID": [f"v{k}" for k in visit], "eventDate": dates})
    visits.assign(locationID=visit // 100).to_csv(folder / "visits.csv", index=False)
    species = 5 * np.arange(10) + rng.integers(5, size=(len(visit), 10))
    seen = pd.DataFrame({"eventID": visits["eventID"].repeat(10)})
    seen["scientificName"] = [f"Avis {k}" for k in species.ravel()]
    seen["individualCount"] = 1 + rng.poisson(3, n_rows)
    seen.to_csv(folder / "seen.csv", index=False)
    return seen["individualCount"].sum()


def main():
    print("rows, seconds, MB: medians of 3")
    for n_rows in (125_000, 250_000, 500_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            total = write_scheme(Path(folder), n_rows, np.random.default_rng(1))
            # A direct child would inherit this process's peak of memory.
            command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, READ]
            runs = [subprocess.check_output(command, cwd=folder).split() for _ in range(3)]
        seconds, megabytes, counted = np.median(np.array(runs, dtype=float), axis=0)
        assert counted == total
        print(f"{n_rows:>9,} {seconds:6.2f} {megabytes:6.0f}")


if __name__ == "__main__":
    main()
