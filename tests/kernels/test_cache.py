"""The compile cache, tried on a copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba import version_info

import pymc_gompertz as pg
from pymc_gompertz.kernels.simd import jit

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
EVERY_KERNEL = """
import sys, pymc_gompertz as pg

one, quiet = pg.datasets.redstart(), {"random_seed": 1, "progressbar": False}
result = pg.mle(one)
print(pg.loglik(one, **result.params, pointwise=True).sum(), result.smoothed().sum().sum())
print(pg.mcem(one, tolerance=0.2, **quiet).params.sum(), pg.fit_many([one], **quiet)["b"].sum())
has_compiler = "numba.cpython.heapq" in sys.modules  # which ArviZ 0 goes on to load

sites = pg.simulate(8, theta1=1, theta2=0.3, b=-0.4, n_sites=300, random_seed=1)
for data, model in (sites, {"year_effect": True}), (one, {"dynamics": "average"}):
    idata = pg.fit(data, **model, draws=50, tune=200, chains=1, **quiet)
    print(float(idata["posterior"]["z"].mean()))
print(float(pg.with_log_likelihood(idata)["log_likelihood"]["counts"].sum()))

import pymc as pm

with pm.Model():
    sd = pm.HalfCauchy("sd", 1)
    z = pm.GaussianRandomWalk("z", 0, sd, init_dist=pm.Normal.dist(2), shape=30)
    noise = pm.StudentT("noise", nu=4, sigma=0.1, shape=30)
    pm.Poisson("y", pm.math.exp(z + noise), observed=one.counts)
    idata = pm.sample(50, tune=200, chains=1, step=pg.GompertzGibbs(), **quiet)
print(float(idata["posterior"]["sd"].mean()), has_compiler)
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


@pytest.mark.slow
@pytest.mark.skipif(version_info.short > jit._NEWEST_TRIED, reason="Numba reads its own cache")
def test_every_cached_kernel_runs_without_the_compiler():
    command = [sys.executable, "-W", "ignore", "-c", EVERY_KERNEL]
    compiled, cached = (subprocess.check_output(command, text=True).split() for _ in range(2))
    assert cached == [*compiled[:-1], "False"]


def test_without_numbas_private_hooks_nothing_stale_is_run(run):
    assert [run(1, RENAMED), run(2, RENAMED)] == [["2.0", "0"], ["3.0", "0"]]
