"""The compile cache, tried on a copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_gompertz as pg

CALLEE = """
from pymc_gompertz.kernels.simd.jit import inline

@inline
def callee(x):
    return x + {}
"""
CALLER = """
from pymc_gompertz.kernels.simd import lanes
from ..far.below.callee import callee
from pymc_gompertz.kernels.simd.jit import lean_kernel

@lean_kernel
def caller(x):
    return callee(x=lanes.splat(x))[3]
"""
RUN = """
from pymc_gompertz.kernels.near.caller import caller
print(caller(1.0), sum(caller.stats.cache_hits.values()))
"""
# A Numba that works as before, but has other names for what is private.
RENAMED = """
from numba.core import caching, cpu

def rename(self, value):
    self.__dict__["_source_stamp"] = value
    self.__dict__.setdefault("_stamp", value)

def stamp(self):
    import sys
    if "pymc_gompertz" in sys._getframe(1).f_globals["__name__"]:
        raise AttributeError("_source_stamp")
    return self._stamp

caching.IndexDataCacheFile._source_stamp = property(stamp, rename)

class Options(cpu.CPUTargetOptions.__mro__[2]):
    pass

import numba.core.registry
cpu.CPUTargetOptions = Options
"""


@pytest.fixture
def run(tmp_path):
    """Return a function that writes the callee, and gives the result and the cache's hits."""
    source, ignored = Path(pg.__file__).parent, shutil.ignore_patterns("__pycache__")
    kernels = shutil.copytree(source, tmp_path / source.name, ignore=ignored) / "kernels"
    (kernels / "far/below").mkdir(parents=True)
    (kernels / "near").mkdir()
    (kernels / "near/caller.py").write_text(CALLER)
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}

    def run(addend, prelude=""):
        (kernels / "far/below/callee.py").write_text(CALLEE.format(addend))
        command = [sys.executable, "-B", "-c", prelude + RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_editing_a_callee_in_another_folder_changes_the_result(run):
    assert [run(1), run(1), run(2)] == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"]]


def test_without_numbas_private_hooks_nothing_stale_is_run(run):
    assert [run(1, RENAMED), run(2, RENAMED)] == [["2.0", "0"], ["3.0", "0"]]
