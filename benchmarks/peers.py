"""JAGS and Stan on the centred model, through Debian's r-cran-rjags and r-cran-rstan."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).with_name("peers.R")
PACKAGES = {"jags": "rjags", "stan": "rstan"}


@cache
def workspace():
    """Where Stan's compiled model stays from run to run."""
    return tempfile.TemporaryDirectory()


@cache
def installed(sampler):
    command = ["Rscript", "-e", f"library({PACKAGES[sampler]})"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0
    if not found:
        print(f"Skipping {sampler}: R's {PACKAGES[sampler]} is not installed.")
    return found


def r_runner(sampler, y, draws, tune):
    """Return a function from a seed to draws and the seconds that R measured, or None."""
    if not installed(sampler):
        return None

    def run(seed, draws=draws, tune=tune):
        folder = Path(workspace().name)
        np.savetxt(folder / "counts.txt", y, fmt="%d")
        command = ["Rscript", SCRIPT, sampler, *map(str, (seed + 1, draws, tune))]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr[-2000:])
        numbers = np.fromfile(folder / "draws.bin")
        theta1, theta2, b, *z = numbers[1:].reshape(3 + len(y), 1, draws)
        found = {"theta1": theta1, "theta2": theta2, "b": b, "z": np.stack(z, axis=-1)}
        return found | {"seconds": numbers[0]}

    return run
