"""The compile cache, and the plain path without it, tried in new processes."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import pymc_gompertz as pg
from pymc_gompertz.kernels.simd import cache, jit
from tests.support.monte_carlo import LIMIT, quantile_errors
from tests.support.processes import start
from tests.support.reference import PROBABILITIES, TESTS, reference_values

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
UNTRIED = """
import numba
numba.version_info = numba.version_info._replace(short=(0, 999))
"""
PLAIN = """
import sys, numpy as np, pymc_gompertz as pg

data = pg.datasets.redstart()
posterior = pg.fit(data, priors="paper", draws=5000, random_seed=1)["posterior"]
np.savez(sys.argv[1], **{name: posterior[name].values for name in ("theta1", "theta2", "b")})
assert "pymc_gompertz.kernels.simd.hooks" not in sys.modules
"""
# As on a disk that fills up: a small file can be written, and the machine code cannot.
FULL_DISK = """
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""
# File modes would not stop root.
NO_FOLDER = """
import os
def refuse(*_, **__):
    raise PermissionError(13, "Permission denied")
os.makedirs = refuse
"""
DAMAGE = {
    "empty": lambda stored: b"",
    "truncated": lambda stored: stored[: len(stored) // 2],
    "garbage": lambda stored: np.random.default_rng(1).bytes(len(stored)),
    "one bit": lambda stored: stored[:-99] + bytes([stored[-99] ^ 1]) + stored[-98:],
}
cached = pytest.mark.skipif(not jit.HOOKED, reason="this Numba has not been tried: no cache")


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


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_not_read(tmp_path, damage):
    cache.write(path := tmp_path / "new/a.nbc", contents := bytes(range(256)))
    assert cache.read(path) == contents
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert cache.read(path) is None


def test_another_kernels_file_is_not_read(tmp_path):
    cache.write(tmp_path / "a.nbc", b"code")
    assert cache.read((tmp_path / "a.nbc").rename(tmp_path / "b.nbc")) is None


@pytest.mark.parametrize("name", ["folder", "file/a.nbc"])
def test_a_place_that_cannot_be_used_is_passed_over(tmp_path, name):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    cache.write(tmp_path / name, b"code")
    assert cache.read(tmp_path / name) is None
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "folder"]


def test_a_kernel_whose_source_is_not_hashed_is_not_cached():
    assert jit.kernel(lambda x: x).stats.cache_path is None


@cached
def test_editing_a_callee_in_another_folder_changes_the_result(run):
    assert [run(1), run(1), run(2)] == [["2.0", "0"], ["2.0", "1"], ["3.0", "0"]]


@cached
@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path):
    run(1)
    (stored,) = tmp_path.rglob("__pycache__/*")
    stored.write_bytes(DAMAGE["truncated"](stored.read_bytes()))
    assert [run(1), run(1)] == [["2.0", "0"], ["2.0", "1"]]


@cached
@pytest.mark.slow
def test_after_a_failed_write_the_old_code_is_not_run(run, tmp_path):
    run(1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("__pycache__/*")}
    assert run(2, FULL_DISK) == ["3.0", "0"]
    assert {path: path.read_bytes() for path in tmp_path.rglob("__pycache__/*")} == before
    assert run(2) == ["3.0", "0"]


@pytest.mark.slow
def test_with_no_folder_to_write_in_kernels_run_uncached(run, tmp_path):
    assert run(1, NO_FOLDER) == ["2.0", "0"]
    assert not any(tmp_path.rglob("*.nbc"))


@cached
@pytest.mark.slow
def test_every_cached_kernel_runs_without_the_compiler():
    command = [sys.executable, "-W", "ignore", "-c", EVERY_KERNEL]
    compiled, cached = (subprocess.check_output(command, text=True).split() for _ in range(2))
    assert cached == [*compiled[:-1], "False"]


@pytest.mark.slow
def test_on_an_untried_numba_nothing_stale_is_run(run):
    run(1)
    assert [run(1, UNTRIED), run(2, UNTRIED)] == [["2.0", "0"], ["3.0", "0"]]


@pytest.mark.slow
def test_on_an_untried_numba_the_posterior_is_right(tmp_path):
    process = start("-c", UNTRIED + PLAIN, tmp_path / "draws.npz")
    err = process.communicate()[1]
    assert process.returncode == 0 and "has not been tried with Numba" in err, err
    with np.load(tmp_path / "draws.npz") as draws:
        for name, quantiles in reference_values("redstart")["posterior_paper"].items():
            assert quantile_errors(draws[name], quantiles, PROBABILITIES, 0.005).max() < LIMIT


def test_pip_is_asked_for_a_numba_that_was_tried():
    needs = tomllib.loads((TESTS.parent / "pyproject.toml").read_text())["project"]["dependencies"]
    lower, upper, _intel_macs = (need for need in needs if need.startswith("numba"))
    assert lower.startswith("numba>={}.{}".format(*jit.OLDEST_TRIED))
    assert upper.startswith(f"numba<0.{jit.NEWEST_TRIED[1] + 1};")
