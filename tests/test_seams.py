"""The recipes in docs/architecture.md are true: a file and a name reach every method."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_gompertz as pg
from tests.test_docs import ROOT, examples

# White noise is the Gompertz model at b = −1, and the geometric has α = 1.
PROGRAM = """
import warnings
import numpy as np, pymc as pm, pymc_gompertz as pg
from pymc_gompertz.cli.main import main
from tests.support.monte_carlo import LIMIT, difference_errors
from tests.support.pymc_models import sample

assert "copy" in pg.__file__
warnings.simplefilter("ignore", pg.GompertzWarning)
new = {"dynamics": "white_noise", "family": "geometric"}
truth = {"theta1": 3.0, "theta2": 1.5}
data = pg.simulate(60, **truth, **new, random_seed=1)
old = {"b": -1.0, "family": "negative_binomial", "alpha": 1.0}
assert np.array_equal(data.counts, pg.simulate(60, **truth, **old, random_seed=1).counts)
assert abs(pg.loglik(data, **truth, **new) - pg.loglik(data, **truth, **old)) < 1e-9

result = pg.mle(data, **new)
assert list(result.params.index) == list(truth) and result.converged
for end in result.conf_int().loc["theta2"]:
    best = max(pg.loglik(data, theta1=x, theta2=end, **old) for x in np.linspace(2, 4, 200))
    assert abs(result.loglik - best - 1.92) < 0.01

idata = pg.fit(data, **new, random_seed=1)
with pg.build_model(data, **new) as model:
    assert len(pg.GompertzGibbs().vars) == len(model.free_RVs)
    stepped = sample(draws=4000)["posterior"]
alike = pg.build_model(data, family="negative_binomial", priors=pg.DynamicsPriors())
with pm.do(alike, {"b": -1.0, "alpha": 1.0}):
    reference = sample(draws=4000)["posterior"]
for name in truth:
    for draws in (idata["posterior"], stepped):
        assert difference_errors(draws[name].values, reference[name].values).max() < LIMIT
assert list(pg.summary(idata).index) == list(truth)
future = pg.forecast(idata, 2, random_seed=1)["z"].values
assert abs(np.corrcoef(future[..., 0].ravel(), future[..., 1].ravel())[0, 1]) < 0.1
assert not pg.check_residuals(idata, random_seed=1, level=0.001)["flagged"].any()
assert np.isfinite(pg.with_log_likelihood(idata, draws=5)["log_likelihood"]["counts"]).all()

options = "--dynamics white_noise --family geometric --seed 1 --quiet"
for line in (
    "simulate --theta1 3 --theta2 1 --n-sites 3 --out sites.csv",
    "fit sites.csv --year-effect --draws 100 --out sites",
    "fit sites.csv --where site=1 --draws 100 --out one",
    "mle sites.csv --where site=1 --out mle",
    "batch sites.csv --draws 100 --cores 1",
):
    assert main(f"{line} {options}".split()) == 0, line
assert main("forecast sites/fit.nc --threshold 2".split()) == 0
assert "white noise dynamics, geometric counts" in open("one/report.html", encoding="utf-8").read()
"""


@pytest.mark.slow
def test_a_new_dynamics_and_a_new_family_reach_every_method(tmp_path):
    package = shutil.copytree(Path(pg.__file__).parent, tmp_path / "copy/pymc_gompertz")
    (package.parent / "tests").symlink_to(ROOT / "tests")
    dynamics, family = examples("docs/architecture.md")
    (package / "model/dynamics/white_noise.py").write_text(dynamics)
    (package / "model/families/geometric.py").write_text(family)
    with (package / "model/__init__.py").open("a") as names:
        names.write('DYNAMICS_NAMES += ("white_noise",)\nFAMILY_NAMES += ("geometric",)\n')
    command = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
