"""Install the package away from the checkout, make it read-only, and run its main jobs.

``installed.py wheel`` builds a wheel and installs it with every dependency at its lower bound.
``installed.py git`` installs from the checkout's git URL with the newest dependencies.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = """
import importlib.resources, os
import numpy as np, pymc as pm, pymc_gompertz as pg

package = importlib.resources.files(pg)
assert (package / "py.typed").is_file() and not os.access(package, os.W_OK)
data = pg.datasets.redstart()
idata = pg.fit(data, random_seed=1)
with pg.build_model(data):
    drawn = pm.sample(step=pg.GompertzGibbs(), chains=4, cores=1, random_seed=1, quiet=True)
for draws in (idata, drawn):
    assert -0.23 < pg.summary(draws).loc["b", "median"] < -0.18
assert abs(pg.mle(data).params["b"] + 0.2089) < 1e-3
data.to_frame().to_csv("counts.csv", index=False)
rows = pg.simulate(theta1=2.0, theta2=0.1, b=-0.4, n_times=12, n_sites=6, random_seed=1).to_frame()
rows.assign(species=np.repeat(["lark", "pipit"], 36)).to_csv("scheme.csv", index=False)
"""


def lower_bounds() -> list[str]:
    """Pin each dependency to the oldest release that the package claims to work with."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [re.sub(r">=([\d.]+).*", r"==\1", need) for need in needs]


def run_quietly(command: list, folder: Path) -> str:
    """Run as a user who can't write to the installation, and return what went to stderr."""
    if os.geteuid() == 0:  # root ignores file modes until it gives up this capability
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    environment["XDG_CACHE_HOME"] = str(folder / "cache")
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stderr


def main(source: str, folder: Path) -> None:
    """Install from `source` into `folder`, and use it from there."""
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env/bin"
    wanted: list = [f"git+{ROOT.as_uri()}"]
    if source == "wheel":
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        wanted = [*folder.glob("*.whl"), *lower_bounds()]
    install = [scripts / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, *wanted], check=True)

    package = next(folder.glob("env/lib/*/site-packages/pymc_gompertz"))
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    try:
        run_quietly([scripts / "python", "-c", PROGRAM], folder)
        pd.read_csv(folder / "counts.csv").to_excel(folder / "counts.xlsx", index=False)
        command = [scripts / "pymc-gompertz", "fit", "counts.xlsx", "--out", "out", "--seed", "1"]
        assert (stray := run_quietly([*command, "--quiet"], folder)) == "", stray
        run_quietly([command[0], "trend", "counts.csv", "--out", "trend", "--seed", "1"], folder)
        run_quietly([command[0], "scheme", "scheme.csv", "--out", "scheme", "--seed", "1"], folder)
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)
    assert (folder / "out/report.html").is_file()
    assert (folder / "trend/index.csv").is_file()
    assert "pipit" in (folder / "scheme/report.html").read_text(encoding="utf-8")
    assert any(folder.glob("cache/numba/**/*.nbc")), "the kernels were not cached"
    print(f"A read-only installation from {source} works.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
