"""Running the package in another process."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pymc_gompertz as pg


def start(*arguments, **options):
    """Start Python on this checkout, with its output captured as text."""
    env = os.environ | {"PYTHONPATH": str(Path(pg.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **pipes, **options)


def wait_for_rows(journal, n, seconds=300):
    """Return once a batch's journal holds more than `n` lines."""
    deadline = time.monotonic() + seconds
    while not (journal.exists() and journal.read_bytes().count(b"\n") > n):
        assert time.monotonic() < deadline, "the batch made no progress"
        time.sleep(0.005)
